import hashlib
import io
import random
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.delivery import coding
from cellcache.delivery.coding import SymbolLayout, Undecodable, decode, decodes, encode
from cellcache.delivery.ranges import SPREAD
from tests.support.delivery import needs_raptorq

pytestmark = needs_raptorq


def symbols_of(plain, symbols):
    layout, slots = SymbolLayout(len(plain)), io.BytesIO()
    for stripe, pieces in encode(io.BytesIO(plain), layout, symbols):
        layout.write(slots, stripe, range(len(symbols)), pieces)
    return slots.getvalue()


@given(
    size=st.integers(1, 600) | st.integers(1, 100_000),
    weights=st.lists(st.integers(1, 100), min_size=2, max_size=5),
    rng=st.randoms(use_true_random=True),
)
def test_any_shares_that_add_up_to_a_file_give_it_back(size, weights, rng):
    rng.seed(size)
    plain, layout = rng.randbytes(size), SymbolLayout(size)
    shares = [
        layout.coded(number)[: layout.symbols(weight / sum(weights))]
        for number, weight in zip(rng.sample(range(32), len(weights)), weights, strict=True)
    ]
    slots = io.BytesIO(b"".join(symbols_of(plain, share) for share in shares))
    decode(slots, layout, [symbol for share in shares for symbol in share])
    assert slots.getvalue() == plain


def test_the_halves_of_every_two_ranges_decode():
    layout = SymbolLayout(30_000_000)
    halves = [layout.coded(number)[: layout.symbols(0.5)] for number in range(SPREAD)]
    assert all(decodes(layout, [*one, *other]) for one, other in combinations(halves, 2))


def test_stripes_give_the_symbols_that_the_library_makes_of_the_whole_file():
    layout = SymbolLayout(256 * 30_000)
    plain, wanted = random.Random(1).randbytes(layout.size), layout.coded(1)[:100]
    packets = (
        coding.library().Encoder.with_defaults(plain, 30_000).get_encoded_packets(wanted.stop - 256)
    )
    assert len(list(layout.stripes(wanted.stop))) == 3
    assert symbols_of(plain, wanted) == b"".join(p[4:] for p in packets[wanted.start :])


def test_symbols_stay_as_stores_already_hold_them():
    plain = bytes(range(251)) * 100
    symbols = symbols_of(plain, SymbolLayout(len(plain)).coded(3)[:5])
    assert hashlib.sha256(symbols).hexdigest()[:16] == "5bbca5498ff2c391"


@given(size=st.integers(1, coding.MAX_FILE_BYTES), share=st.floats(1e-9, 1))
def test_a_share_exceeds_its_payload_by_less_than_the_stated_margin(size, share):
    layout = SymbolLayout(size)
    margin = layout.symbols(share) * layout.symbol_bytes - share * size
    assert 0 < margin < 3 * layout.symbol_bytes <= 0.012 * size + 3


def test_too_few_symbols_are_refused():
    layout = SymbolLayout(10_000)
    few = layout.coded(0)[: layout.sources - 1]
    assert not decodes(layout, few)
    with pytest.raises(Undecodable):
        decode(io.BytesIO(symbols_of(bytes(10_000), few)), layout, few)
