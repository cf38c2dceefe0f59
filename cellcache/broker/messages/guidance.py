"""What a step of a round carries under `guided` and `prefetch`."""

from cellcache.broker.messages.base import Record
from cellcache.planning.policies.exchange import Forecast, Vicinity

ABILITY = "policies"
"""In a helper's status: it can follow guidance."""


class Guidance(Record):
    """Without a forecast, it asks for the helper's report. It never says what to hold."""

    forecast: Forecast | None = None
    """What the whole fleet expects to be asked for."""
    vicinity: Vicinity | None = None
    """Who passes this helper, what its neighbours hold, and its share of the budget."""
    prefetch: bool = False
    """The helper may fetch ahead, within that share."""
