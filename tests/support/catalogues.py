"""Scenarios with more files than the planner leaves alone."""

import numpy as np

from cellcache.config.scenario import Scenario
from tests.support.walks import ring


def library(files, *, helpers=5, seed=0, median=40, cache=0.05, slot_bytes=100):
    """Return a ring with Zipf popularity and log-normal sizes. `cache` is a share of them all."""
    rng = np.random.default_rng(seed)
    sizes = np.ceil(rng.lognormal(np.log(median), 0.8, files)).astype(int).tolist()
    scenario = ring(helpers, sizes=sizes, cache=int(cache * sum(sizes)), slot_bytes=slot_bytes)
    return with_weights(scenario, 1 / (rng.permutation(files) + 5))


def with_weights(scenario, weights):
    ids = [file.id for file in scenario.files]
    popularity = dict(zip(ids, map(float, weights), strict=True))
    return Scenario.model_validate(dict(scenario, popularity=popularity))


def dense(scenario, allocation):
    """Return the (helpers, files) fractions of a plan, by looking each one up."""
    return np.array(
        [[allocation[h.id].get(file.id, 0) for file in scenario.files] for h in scenario.helpers]
    )
