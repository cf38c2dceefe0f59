"""Two helpers and a short trace, small enough to work out by hand.

A file takes two slots. HUA stores the popular file at both helpers and serves 0.6 of requests on
any walk. `HALVES` serves every request of a user who moves, and none of a user who stays.
"""

from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario

STREET = Scenario(
    files=[{"id": "news", "size": 2}, {"id": "film", "size": 2}],
    popularity={"news": 0.6, "film": 0.4},
    helpers=[{"id": name, "cache": 2, "slot_bytes": 1} for name in "ab"],
    mobility={
        "deadline_slots": 2,
        "initial": {"a": 0.5, "b": 0.5},
        "transitions": {"a": {"a": 0.1, "b": 0.9}, "b": {"a": 0.9, "b": 0.1}},
    },
)
HALVES = Plan(allocation={name: {"news": 0.5, "film": 0.5} for name in "ab"})


def write_days(folder):
    """Write a day with the walks ab and ba, and a day with aa, aa, aa and ab."""
    paths = []
    for day, helpers in enumerate(["aba", "aaaab"]):
        start = 1_700_006_400 + day * 86_400  # 2023-11-15, and the day after
        rows = [f"u{day},{start + 100 * slot},{helper}\n" for slot, helper in enumerate(helpers)]
        paths.append(folder / f"day-{day}.csv")
        paths[-1].write_text("user,time,helper\n" + "".join(rows))
    return paths
