import zlib

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.broker.bundlings import KEPT, Bundling, Bundlings
from cellcache.broker.codec import Codec, MalformedMessage
from cellcache.broker.messages.bundles import BundleChanges, HeldBundles
from cellcache.config.catalogue import Catalogue
from cellcache.planning.bundles import Bundles

FILES = Catalogue(list("abcdefgh"), np.arange(1, 9))
LABELS = st.lists(st.integers(0, 5), min_size=8, max_size=8)


def bundles(labels):
    return Bundles(FILES, np.unique(labels, return_inverse=True)[1].astype(np.int32))


def first(labels=(0, 0, 0, 0, 1, 1, 1, 1)):
    return Bundling.first(bundles(labels), np.full(8, 1 / 8))


def heard(*messages):
    bundlings = Bundlings()
    for message in messages:
        [packet] = Codec("default").encode(message)
        bundlings.receive(Codec("default").decode(packet))
    return bundlings


def groups(members):
    return sorted(files for files in members.lists if files)


@given(LABELS, LABELS, st.booleans())
def test_a_reader_gets_the_same_groups_from_the_two_halves_in_either_order(old, new, backwards):
    sent = first(old).changed_to(bundles(new))
    read = heard(*[sent.catalogue, sent.changes][:: -1 if backwards else 1]).named(sent.name)
    assert groups(read.members) == groups(bundles(new).members)
    assert dict(read.sizes) == {file: n for n, file in enumerate("abcdefgh", 1)}


def test_only_files_that_change_their_company_are_changes():
    before = first()
    assert before.changed_to(bundles([1, 1, 1, 1, 0, 0, 0, 0])) is before
    changed = before.changed_to(bundles([2, 2, 2, 0, 0, 0, 0, 1]))
    assert changed.changes.bundles.tolist() == [-1, -1, -1, 1, -1, -1, -1, 2]


def test_changes_are_not_applied_to_another_catalogue_or_number_of_files(caplog):
    ours, other = first(), first([0] * 8)
    assert heard(other.catalogue, ours.changes).named(ours.name) is None
    short = BundleChanges(name=ours.name, bundles=np.zeros(3))
    assert heard(ours.catalogue, short).named(ours.name) is None
    assert "another number of files" in caplog.text


def test_holdings_of_a_bundle_that_is_not_there_cannot_be_read():
    bundling = first()
    bundlings = heard(bundling.catalogue, bundling.changes)
    held = [HeldBundles(bundling=bundling.name, bundles=[n], shares=[0.5]) for n in (1, 2)]
    assert dict(bundlings.of(held[0]).holdings(held[0])) == dict.fromkeys("efgh", 0.5)
    assert (bundling.stored_bytes(held[0]), bundlings.of(held[1])) == (13, None)


def test_only_the_latest_bundlings_are_remembered():
    bundlings, made = Bundlings(), [first(np.arange(8) < n) for n in range(KEPT + 1)]
    for bundling in made:
        bundlings.add(bundling)
    assert [bundlings.named(each.name) for each in made] == [None, *made[1:]]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"name": "../../state"}, "name"),
        ({"ids": b"not zlib"}, "header"),
        ({"ids": zlib.compress(msgpack.packb(list("abcdefgh")))[:-3]}, "whole zlib stream"),
        ({"ids": zlib.compress(msgpack.packb(list(range(8))))}, "string"),
        ({"ids": zlib.compress(msgpack.packb(["a"]))}, "each file needs"),
        ({"bundles": zlib.compress(bytes(30_000_000))}, "at most"),
        ({"bundles": zlib.compress(np.full(8, 2**30, "<i4").tobytes())}, "out of range"),
        ({"bundles": zlib.compress(np.full(8, -1, "<i4").tobytes())}, "out of range"),
    ],
    ids=range(8),
)
def test_a_malformed_catalogue_is_named_as_such(damage, cause):
    [packet] = Codec("default").encode(first().catalogue)
    payload = msgpack.packb(msgpack.unpackb(packet.payload) | damage)
    with pytest.raises(MalformedMessage, match=cause):
        Codec("default").decode(packet._replace(payload=payload))
