import pytest

from cellcache import InputError, learn
from tests.support.inputs import frame, write

TRACE = frame([("ann", 0, "a"), ("ann", 100, "b")])


def first_site(folder, table, **options):
    return learn(TRACE, sites=write(folder, table), **options).helpers[0]


def test_sites_give_their_own_settings_and_the_options_fill_the_rest(tmp_path):
    table = (
        "Site ID;Name;Breite;Länge;Cache (GB);Rate;Bandwidth\n"
        "a;Gate;39,36;\u221222,94;1,5;2 Mbit/s;10 GB\nb;Hall;39,37;22,95;;;\nc;Yard;;;10%;1 MiB;\n"
    )
    options = {"sites_columns": "lat=Breite,lon=Länge", "cache": "20 MB", "bandwidth": "1 GB"}
    a, b, c = learn(TRACE, sites=write(tmp_path, table), **options).helpers
    assert (a.lat, a.lon, a.cache, a.slot_bytes) == (39.36, -22.94, 1_500_000_000, 25_000_000)
    assert (a.bandwidth, b.bandwidth, b.cache, b.slot_bytes) == (10**10, 10**9, 2e7, 1.5e7)
    assert (c.lat, c.cache, c.slot_bytes) == (None, 300_000_000, 2**20)


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("cache", "1234500000"),
        ("cache", "1,234,500,000"),
        ("cache", "1.234.500.000"),
        ("cache", "1\xa0234\xa0500\xa0000"),
        ("cache", "1.2345E+09"),
        ("cache", "1234500000.0"),
        ("cache", "1.234,5 MB"),
        ("cache", "1,2345 gb"),
        ("cache_mb", "1,234.5"),
        ("Storage in kB", "1234500"),
        ("Cache [MB]", "1.2345 GB"),
        ("Cache %", "41.15"),
    ],
)
def test_a_size_is_read_as_any_country_writes_it(title, cell, tmp_path):
    assert first_site(tmp_path, f"id;{title}\na;{cell}\n").cache == 1_234_500_000


def test_three_digits_after_a_mark_need_the_column_or_an_option_to_settle_them(tmp_path):
    table = "id;cache\na;1,500 GB\n"
    with pytest.raises(InputError, match=r"'1,500 GB'.*--decimal"):
        first_site(tmp_path, table)
    assert first_site(tmp_path, table, decimal=".").cache == 1500 * 10**9
    assert first_site(tmp_path, table, decimal=",").cache == 15 * 10**8
    assert first_site(tmp_path, table + "b;2,5 GB\n").cache == 15 * 10**8


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("id,cache\na,100 Mb\n", "bits or bytes"),
        ("id,cache\na,-5\n", "line 2"),
        ("id,cache (files)\na,5\n", "not a size"),
        ("id,bandwidth (Mbps)\na,100\n", "one period"),
        ("id,cache\na,1 GB\na,2 GB\n", "line 3: the site 'a' is also"),
        ("id,cache\na,1 GB\nTotal,1 GB\n", "totals"),
        ("id,lat\na,39.3\n", "no lon column"),
        ("id,lat,lon\na,144.9,-37.8\n", "swapped"),
    ],
)
def test_a_doubtful_site_is_refused(table, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        first_site(tmp_path, table)


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("id,cache\na,150\nb,150\n", "a unit may be missing"),
        ("id,cache on disk\na,1 GB\nb,1 GB\n", "ignored 'cache on disk'"),
        ("id\noff\na\nb\n", "OFF marks a departure"),
        ("id\na\n", "lacks 'b'"),
        ("a,144.97,-37.81\nb,144.98,-37.82\n", "lon = column 2, lat = column 3"),
    ],
)
def test_what_was_assumed_of_sites_gets_a_warning(table, warning, tmp_path, caplog):
    assert first_site(tmp_path, table).id == "a"
    assert warning in caplog.text
