import random

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.broker import topics
from cellcache.broker.codec import Codec, MalformedMessage, Packet
from cellcache.broker.messages.rounds import Allocation, Proposal
from cellcache.broker.messages.statuses import Drain
from cellcache.broker.topics import KINDS
from cellcache.planning.mobility.exchange import Answer, Stored

TOPIC = "cellcache/v1/default/helpers/h/allocation"


def allocation(files, number=1):
    holdings = {f"file {index}": 0.5 for index in range(files)}
    return Allocation(helper="h", session=1, round=number, allocation=holdings)


def decoded(packets):
    codec = Codec("default")
    return [message for packet in packets if (message := codec.decode(packet))]


@given(st.text(min_size=1), st.text(min_size=1))
def test_any_id_and_site_stay_one_level_of_a_topic(helper, site):
    message = Drain(helper=helper, draining=True)
    [packet] = Codec(site).encode(message)
    assert len(packet.topic.split("/")) == 6
    assert not set(packet.topic) & set("+#$\0 ")
    assert Codec(site).decode(packet) == message


def test_a_long_message_goes_in_parts_that_are_each_a_small_map():
    packets = Codec("default").encode(allocation(15_000))
    assert [packet.topic for packet in packets] == [TOPIC, f"{TOPIC}/1", f"{TOPIC}/2"]
    for packet in packets:
        assert len(packet.payload) <= 120_000
        assert msgpack.unpackb(packet.payload).items() >= {"parts": 3, "round": 1}.items()


def test_only_complete_sets_are_read_in_whatever_order_they_come():
    old, new = (Codec("default").encode(allocation(15_000, number)) for number in (1, 2))
    packets = old[1:] + new
    random.Random(0).shuffle(packets)
    assert decoded(packets) == [allocation(15_000, 2)]


def test_left_over_retained_parts_are_cleared_even_those_of_an_earlier_process():
    sender, successor = Codec("default"), Codec("default")
    for packet in sender.encode(allocation(15_000))[1:]:
        successor.decode(packet)
    for codec in (sender, successor):
        cleared = codec.encode(allocation(1))[1:]
        assert cleared == [Packet(f"{TOPIC}/1", b"", True), Packet(f"{TOPIC}/2", b"", True)]
        assert len(codec.encode(allocation(1))) == 1


def test_arrays_travel_as_typed_bytes():
    answer = Answer(stored=Stored.of(np.array([[0, 2.5, 7]])))
    [packet] = Codec("default").encode(Proposal(helper="h", session=1, answer=answer))
    amounts = msgpack.unpackb(packet.payload)["answer"]["stored"]["amounts"]
    assert amounts == {"dtype": "<f8", "shape": [2], "data": np.array([2.5, 7]).tobytes()}
    assert decoded([packet])[0].answer.stored.unpack(3).tolist() == [[0, 2.5, 7]]


def test_fields_of_a_later_version_are_passed_over():
    payload = msgpack.packb({"helper": "h", "session": 1, "novelty": 1})
    assert decoded([Packet(TOPIC, payload)]) == [Allocation(helper="h", session=1)]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"\xc1", "not msgpack"),
        (msgpack.packb([1]), "not a msgpack map"),
        (msgpack.packb({"helper": "h"}), "session"),
        (msgpack.packb({"helper": "other", "session": 1}), "another helper"),
        (msgpack.packb({"helper": "h", "session": 1, "allocation": {"f": 2}}), "allocation.f"),
        (msgpack.packb({"helper": "h", "session": 1, "pad": bytes(120_000)}), "past the limit"),
        (msgpack.packb({"parts": 10**6, "digest": b"", "data": b""}), "parts"),
        (b"\xdd\xff\xff\xff\xff", "exceeds"),
        (b"\x91" * 10_000, ""),
    ],
    ids=range(9),
)
def test_a_malformed_message_is_named_as_such(payload, cause):
    with pytest.raises(MalformedMessage, match=cause or None):
        Codec("default").decode(Packet(TOPIC, payload))


CONTENT = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats()
    | st.binary()
    | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)


@given(st.sampled_from(KINDS), st.data())
def test_any_map_gives_a_message_or_a_refusal(kind, data):
    content = data.draw(st.dictionaries(st.sampled_from(sorted(kind.model_fields)), CONTENT))
    packet = Packet(topics.topic("default", kind, "h"), msgpack.packb(content))
    try:
        message = Codec("default").decode(packet)
    except MalformedMessage as error:
        message = str(error)
    assert isinstance(message, kind | str)


def test_two_sets_of_parts_that_interleave_are_both_read():
    old, new = (Codec("default").encode(allocation(15_000, number)) for number in (1, 2))
    packets = [packet for pair in zip(old, new, strict=True) for packet in pair]
    assert [message.round for message in decoded(packets)] == [1, 2]


def test_a_part_that_was_damaged_spoils_its_set():
    *packets, last = Codec("default").encode(allocation(15_000))
    damaged = last._replace(payload=last.payload.replace(b"file 14999", b"file 1499x"))
    with pytest.raises(MalformedMessage, match="digest"):
        decoded([*packets, damaged])


@pytest.mark.parametrize("limit", [("MAX_WAITING_BYTES", 500_000), ("MAX_PARTS", 4)])
def test_unfinished_sets_are_forgotten_oldest_first_and_only_past_the_limit(monkeypatch, limit):
    sets = [Codec("default").encode(allocation(8_000, number)) for number in range(12)]
    monkeypatch.setattr(f"cellcache.broker.codec.{limit[0]}", limit[1])
    finished = [packet for packets in sets[:6] for packet in (packets[0], *packets)]
    begun, ends = ([packets[part] for packets in sets[6:]] for part in (0, 1))
    read = decoded([*finished, *begun, *reversed(ends)])
    assert [message.round for message in read] == [0, 1, 2, 3, 4, 5, 11, 10, 9, 8]
