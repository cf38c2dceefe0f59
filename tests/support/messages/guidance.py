"""What `guided` and `prefetch` add to messages."""

from cellcache.broker.messages.guidance import Guidance
from cellcache.broker.messages.requests import Miss, Requests
from cellcache.broker.messages.rounds import Allocation, Statistics
from cellcache.planning.policies.forecaster import Forecaster
from cellcache.planning.policies.guided import GuidedCache
from tests.support.street import STREET

_cache, _forecaster = GuidedCache(2), Forecaster(60)
_cache.begin("news", 2, 0)
_cache.miss("news", 2, 0)
_report = _cache.report(60)
_forecaster.survey(STREET)
_forecaster.take("a", _report)
_guidance = Guidance(forecast=_forecaster.close(60.0), vicinity=_forecaster.vicinity("b"))

SAMPLES = [
    Requests(helper="a", batch=1, period=1, requests=[], misses=[Miss(file="news", size=2)]),
    Allocation(helper="a", session=1, seconds=0.0, demand=_report),
    Statistics(helper="b", session=1, step=2, guidance=_guidance),
]
