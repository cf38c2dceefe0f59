import json

import pytest

from cellcache.dashboard import feed


@pytest.fixture
def fleet(monkeypatch):
    monkeypatch.setattr(feed, "BATCH_SECONDS", 0.001)
    return {"a": 0, "b": 0}


def feed_of(fleet):
    return feed.Feed(lambda: {"map": 0, "helpers": [{"id": h, "n": n} for h, n in fleet.items()]})


async def take(tab):
    return json.loads(await anext(tab))


async def test_a_tab_gets_the_whole_state_and_then_only_changes(fleet):
    tab = feed_of(fleet).follow()
    rows = [{"id": "a", "n": 0}, {"id": "b", "n": 0}]
    assert await take(tab) == {"map": 0, "ids": ["a", "b"], "helpers": rows}
    fleet["b"] = 1
    assert await take(tab) == {"helpers": [{"id": "b", "n": 1}]}
    del fleet["a"]
    assert await take(tab) == {"ids": ["b"]}


async def test_a_stalled_tab_holds_back_nobody_and_catches_up_in_one_step(fleet):
    shared = feed_of(fleet)
    stalled, lively = shared.follow(), shared.follow()
    assert await take(stalled) == await take(lively)
    for number in range(1, 21):
        fleet["ab"[number % 2]] = number
        assert await take(lively) == {"helpers": [{"id": "ab"[number % 2], "n": number}]}
    assert await take(stalled) == {"helpers": [{"id": "a", "n": 20}, {"id": "b", "n": 19}]}
