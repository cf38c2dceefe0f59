"""State folders. The samples are of format 1, which every later version must open."""

import shutil
from pathlib import Path

import pytest

import cellcache
from cellcache.broker.messages.rounds import Allocation, CurrentScenario, Summary
from tests.support.brokers import listening
from tests.support.cases import case

SAMPLE = Path(__file__).parent / "state-format-1"


async def test_a_state_folder_of_format_1_opens_whole(mosquitto, tmp_path):
    state = shutil.copytree(SAMPLE, tmp_path / "state")
    options = {"storage": "hua", "routing": "popular", "budget": 0}
    async with (
        listening(mosquitto.url) as watcher,
        cellcache.Fleet(case("both"), broker=mosquitto.url, state=state, **options),
    ):
        summary = await watcher.next(Summary)
    learned = watcher.heard[CurrentScenario][0].scenario
    held = watcher.latest(Allocation)["h1"]
    assert (summary.round, summary.drained) == (42, ["h2"])
    assert (held.allocation, held.pins) == ({"f3": 1, "f4": 0.5}, ["f3"])
    assert learned.popularity == {"f3": 0.75, "f4": 0.25}
    assert learned.mobility.initial == {"h1": 0.5, "h3": 0.5}
    assert learned.mobility.transitions["h1"] == {"h1": 0.25, "h3": 0.75}
    assert learned.users[0].requests == {"f3": 3}


@pytest.mark.parametrize(("text", "cause"), [('{"format": 2}', "format 2"), ('{"rou', "JSON")])
async def test_state_that_cannot_be_read_is_named_and_left_alone(tmp_path, text, cause):
    file = tmp_path / "coordinator" / "state.json"
    file.parent.mkdir()
    file.write_text(text)
    with pytest.raises(cellcache.InputError, match=f"state.json: .*{cause}"):
        async with cellcache.Fleet(case("thesis-example"), state=tmp_path):
            pass
    assert file.read_text() == text
