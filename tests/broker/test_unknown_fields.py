"""A later release may add a field anywhere in a message. Users' files stay strict."""

import json
from typing import get_args

import msgpack
import pytest
from pydantic import BaseModel

from cellcache import InputError, Scenario
from cellcache.broker.codec import Codec
from cellcache.broker.topics import KINDS
from tests.support.cases import CASES
from tests.support.messages import SAMPLES


def models_in(annotation):
    """Yield every model that a type can hold, at any depth."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
        for field in annotation.model_fields.values():
            yield from models_in(field.annotation)
    for argument in get_args(annotation):
        yield from models_in(argument)


def add_a_field_everywhere(value, packed):
    """Add a field to each record of a packed message, and yield the records' models."""
    if isinstance(value, BaseModel):
        yield type(value)
        for name in packed:
            yield from add_a_field_everywhere(getattr(value, name), packed[name])
        packed["from_the_future"] = 1
    elif isinstance(value, dict):
        for key in value:
            yield from add_a_field_everywhere(value[key], packed[key])
    elif isinstance(packed, list):
        for item, packed_item in zip(value, packed, strict=True):
            yield from add_a_field_everywhere(item, packed_item)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_an_unknown_field_is_passed_over_in_every_model_of_a_message(kind):
    tried = set()
    for message in (sample for sample in SAMPLES if type(sample) is kind):
        [packet] = Codec("default").encode(message)
        packed = msgpack.unpackb(packet.payload)
        tried |= set(add_a_field_everywhere(message, packed))
        heard = Codec("default").decode(packet._replace(payload=msgpack.packb(packed)))
        assert Codec("default").encode(heard) == [packet]
    assert tried >= set(models_in(kind)), "add a sample to tests/support/messages"


def test_a_scenario_file_still_refuses_an_unknown_field(tmp_path):
    scenario = json.loads((CASES / "both.json").read_text())
    scenario["helpers"][0]["from_the_future"] = 1
    (tmp_path / "scenario.json").write_text(json.dumps(scenario))
    with pytest.raises(InputError, match="from_the_future"):
        Scenario.read(tmp_path / "scenario.json")
