import numpy as np

from cellcache.broker.bundlings import Bundling
from cellcache.broker.messages.bundles import HeldBundles
from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.rounds import Allocation, Statistics
from cellcache.broker.outline import outline
from cellcache.config.catalogue import Catalogue
from cellcache.config.scenario import Scenario
from cellcache.planning.bundles import Bundles
from tests.support.street import STREET

BUNDLING = Bundling.first(Bundles.whole(Catalogue.of(STREET)), np.array([0.6, 0.4]))
HELD = HeldBundles(bundling=BUNDLING.name, bundles=[0], shares=[0.5])
HALVES = {"catalogue": BUNDLING.catalogue, "changes": BUNDLING.changes}

SAMPLES = [
    *HALVES.values(),
    Statistics(helper="a", session=1, step=1, bundled=HELD),
    Allocation(helper="a", session=1, bundled=HELD, seconds=0.5, **HALVES),
    Inventory(helper="a", address="http://a.lan:8082", bundled=HELD),
    outline(Scenario.model_validate(STREET.model_dump()), BUNDLING, 1),
]
