"""A made-up request log, for the demo: stories that break, draw a crowd and fade."""

import numpy as np

from cellcache.inputs.demand.timeline import Timeline
from cellcache.inputs.tables.ids import NONE
from cellcache.inputs.tables.time_columns import SECOND

HOUR = 3600
MIDNIGHT = 1_700_006_400
REQUESTS_PER_STORY = 80


def generate_news(requests: int, file_bytes: int, *, hours: float = 24, seed: int = 0) -> Timeline:
    """Return a log by the shot-noise model (Traverso and others, 2013). It names no clients.

    Each story has its own appeal, from a heavy-tailed law, and fades in a twelfth to a half of
    the log's length.
    """
    rng, span = np.random.default_rng(seed), hours * HOUR
    stories = max(1, requests // REQUESTS_PER_STORY)
    breaks, fades = rng.uniform(0, span, stories), rng.uniform(span / 12, span / 2, stories)
    appeal = 1 / np.arange(2, stories + 2)
    story = rng.choice(stories, requests, p=appeal / appeal.sum()).astype(np.int32)
    # What would fall after the end wraps round, as the tail of an earlier day's story.
    seconds = (breaks[story] + rng.exponential(fades[story])) % span
    order, unnamed = seconds.argsort(), np.full(requests, NONE, np.int32)
    return Timeline(
        name="made-up news",
        files=[f"story-{number + 1}" for number in range(stories)],
        sizes=np.full(stories, file_bytes),
        clients=[],
        helpers=[],
        time=((MIDNIGHT + seconds[order]) * SECOND).astype(np.int64),
        file=story[order],
        client=unnamed,
        helper=unnamed,
    )
