import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache import InputError
from cellcache.config.units import bytes_of, format_size, parse_size


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("30 MB", 30_000_000),
        ("30mib", 30 * 2**20),
        (" 1.1 GB ", 1_100_000_000),
        ("5G", 5 * 10**9),
        ("3e7", 30_000_000),
        ("12 bytes", 12),
        ("9007199254740993", 2**53 + 1),
    ],
)
def test_a_size_is_exact(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize(
    "text", ["", "MB", "-1", "1,500 MB", "1.5", "30 Mb", "5 Mbps", "5%", "nan"]
)
def test_what_could_mean_something_else_is_no_size(text):
    with pytest.raises(InputError):
        parse_size(text)


def test_a_share_suffers_no_rounding():
    assert [bytes_of(size, 100) for size in ("29%", "0.5 %", "1 kB", 7)] == [29, 0, 1000, 7]


@given(st.integers(0, 10**15 - 10**12))
def test_a_formatted_size_reads_back_to_three_figures(size):
    assert parse_size(format_size(size)) == pytest.approx(size, rel=0.005)
