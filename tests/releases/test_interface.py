"""What a release offered is still offered. The records beside this file are never edited."""

import json
from pathlib import Path

import msgpack
import pytest

from cellcache.broker.codec import Codec
from tests.releases.interface import describe
from tests.support.messages.released import PACKETS

RECORD = Path(__file__).with_name("8f51cdc")
RELEASED = json.loads((RECORD / "interface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return describe()


def is_argument(parameter):
    return not parameter["names"][0].startswith("-")


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_released_command_line_is_still_understood(today, command):
    released, current = RELEASED["commands"][command], today["commands"][command]
    options = {name: each for each in current for name in each["names"]}
    arguments = filter(is_argument, current)
    required = []
    for old in released:
        new = next(arguments) if is_argument(old) else options[old["names"][0]]
        assert is_argument(old) or set(old["names"]) <= set(new["names"])
        assert old["variable"] in (None, new["variable"])
        assert new["takes_value"] == old["takes_value"]
        assert new["repeats"] >= old["repeats"]
        required += [new] * old["required"]
    assert all(each in required for each in current if each["required"])


@pytest.mark.parametrize("function", RELEASED["signatures"])
def test_a_released_call_still_binds(today, function):
    released, current = RELEASED["signatures"][function], today["signatures"][function]
    kinds = {name: kind for name, kind, _ in current}
    for place, (name, kind, _) in enumerate(released):
        if kind == "KEYWORD_ONLY":
            assert name in kinds
        elif kind == "VAR_KEYWORD":
            assert kind in kinds.values()
        else:
            assert current[place][:2] == [name, kind]
    was_required = {name for name, _, required in released if required}
    assert {name for name, _, required in current if required} <= was_required


@pytest.mark.parametrize("owner", RELEASED["names"])
def test_released_members_solvers_and_settings_are_still_there(today, owner):
    assert set(RELEASED["names"][owner]) <= set(today["names"][owner])


def contains(new, old):
    """Say whether a payload has all that an older one had, at every depth."""
    if isinstance(old, dict):
        return all(key in new and contains(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(contains, new, old))
    return new == old


@pytest.mark.parametrize("packet", PACKETS, ids=lambda packet: packet.topic)
def test_a_released_message_is_read_and_sent_on_whole(packet):
    [sent] = Codec("default").encode(Codec("default").decode(packet))
    assert (sent.topic, sent.retain) == (packet.topic, packet.retain)
    assert contains(msgpack.unpackb(sent.payload), msgpack.unpackb(packet.payload))
