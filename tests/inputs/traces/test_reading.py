"""The kinds of trace: sessions, a controller's events, positions, and a file for each user."""

import numpy as np
import polars as pl
import pytest

from cellcache import InputError, learn
from cellcache.inputs.sites.geography import SiteMap
from cellcache.inputs.traces.walks import read_stays
from tests.support.inputs import SAVED, write

SITES = "id,lat,lon\na,39.36,22.94\nb,39.37,22.94\n"


def path_of(source, **options):
    """Return the one user's helper at each moment, with a dot for absence."""
    scenario = learn(source, **options)
    stays = read_stays([source], scenario)
    path = ["."] * int(stays.first[-1] + stays.moments[-1] - stays.first[0])
    for helper, first, count in zip(
        stays.helper, stays.first - stays.first[0], stays.moments, strict=True
    ):
        path[first : first + count] = scenario.helpers[helper].id * count
    return "".join(path)


@pytest.mark.parametrize(
    ("sessions", "path"),
    [
        ([(200, 400, "b"), (0, 200, "a")], "aabb"),
        ([(0, 200, "a"), (400, 500, "b")], "aa..b"),
        ([(0, 300, "a"), (200, 500, "b")], "aabbb"),
        ([(0, 600, "a"), (200, 400, "b"), (700, 800, "c")], "aabbaa.c"),
        ([(0, 200, "a"), (200, 400, "b"), (200, 200, "c")], "aabb"),
        ([(0, 200, "a"), (0, 400, "b"), (0, 100, "c")], "cbbb"),
        ([(0, None, "a"), (300, 400, "b"), (600, None, "c")], "aaab..c"),
    ],
    ids=["touching", "apart", "overlapping", "nested", "of no length", "together", "open"],
)
def test_a_user_is_in_the_latest_session_that_is_open(sessions, path):
    table = pl.DataFrame(sessions, ["start", "end", "ap"], orient="row")
    assert path_of(table.with_columns(user=pl.lit("ann"))) == path


@pytest.mark.parametrize("block_rows", [1, 7, 50])
def test_a_trace_gives_the_same_chain_in_blocks_of_any_size(block_rows, monkeypatch):
    rng = np.random.default_rng(0)
    start = rng.integers(10_000, size=300)
    table = pl.DataFrame(
        {
            "user": rng.choice(list("uvwxyz"), 300, p=[0.5, 0.2, 0.2, 0.05, 0.04, 0.01]),
            "ap": rng.choice(list("abcd"), 300),
            "start": start,
            "end": start + rng.integers(600, size=300),
        }
    )
    in_one_block = learn(table)
    monkeypatch.setattr("cellcache.inputs.traces.blocks.BLOCK_ROWS", block_rows)
    assert learn(table) == in_one_block


@pytest.mark.parametrize(
    ("title", "lengths"),
    [
        ("Duration", (300, 600)),
        ("Duration (min)", (5, 10)),
        ("Session Time", ("0:05:00", "0:10:00")),
    ],
)
def test_a_session_may_give_its_length(title, lengths, tmp_path):
    table = f"MAC,Start,{title},AP\nm,0,{lengths[0]},a\nm,400,{lengths[1]},b\n"
    assert path_of(write(tmp_path, table)) == "aaa.bbbbbb"


def test_a_session_that_ends_before_it_starts_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 2: the session ends before it starts"):
        learn(write(tmp_path, "user,start,end,ap\nann,200,100,a\n"))


def test_a_controllers_events_mark_departures_but_not_the_helper_just_left(tmp_path):
    events = (
        "Time,Client,AP,Event\n0,m,a,Associated\n190,m,b,Roamed\n191,m,a,Disassociated\n"
        "250,m,c,Auth failed\n390,m,b,STA_LEAVE\n600,m,a,Reassociated\n790,m,,Deauth\n"
    )
    assert path_of(write(tmp_path, events)) == "aabb..aa"


def test_the_duration_in_an_accounting_log_is_not_a_session_to_come(tmp_path):
    log = "Timestamp,User,AP,Acct-Status-Type,Acct-Session-Time\n0,m,a,Start,0\n300,m,a,Stop,300\n"
    assert path_of(write(tmp_path, log)) == "aaa"


def test_a_trips_start_is_not_the_time_of_a_position(tmp_path):
    log = "vehicle_id;start_time;timestamp;lat;lon\n7;0;0;39,361;22,94\n7;0;100;39,369;22,94\n"
    assert path_of(write(tmp_path, log), sites=write(tmp_path, SITES, "sites.csv")) == "ab"


def test_a_folder_has_a_user_in_each_file(tmp_path):
    for day in ("mon", "tue"):
        write(tmp_path, f"1761439800\t{day}\n1761439900\t{day}\n", f"{day}/card.mv")
    write(tmp_path, "", "empty.mv")
    write(tmp_path, b"\0\1", ".DS_Store")
    assert learn(tmp_path, tmp_path / "mon").mobility.initial == {"mon": 0.5, "tue": 0.5}


def test_files_of_one_user_each_may_hold_other_columns(tmp_path):
    path = write(tmp_path, "39.361 22.94 1 1761439800\n39.369 22.94 0 1761439900\n")
    sites = write(tmp_path, SITES, "sites.csv")
    with pytest.raises(InputError, match="--user-per-file"):
        learn(path, sites=sites)
    assert learn(path, sites=sites, user_per_file=True).mobility.transitions["a"] == {"b": 1}


def test_a_user_goes_on_from_one_file_to_the_next(tmp_path):
    days = [write(tmp_path, f"user,time,ap\nann,{t},{h}\n", h) for t, h in ((100, "b"), (0, "a"))]
    assert learn(*days).mobility.transitions["a"] == {"b": 1}


def test_a_lost_fix_is_skipped_with_a_warning(caplog):
    learn(SAVED / "positions-with-a-lost-fix.csv", sites=SAVED / "sites.csv")
    assert "line 4: the position 0, 0 is a lost fix" in caplog.text


def haversine(points, sites):
    (lat, lon), (site_lat, site_lon) = np.radians(points).T[:, :, None], np.radians(sites).T
    across = np.cos(lat) * np.cos(site_lat) * np.sin((lon - site_lon) / 2) ** 2
    return 2 * 6_371_000 * np.arcsin(np.sqrt(np.sin((lat - site_lat) / 2) ** 2 + across))


@pytest.mark.parametrize("centre", [(60, 25), (-17, 180)], ids=["north", "date line"])
def test_the_nearest_site_and_the_range_follow_the_great_circle(centre):
    rng = np.random.default_rng(0)
    points = rng.normal(centre, 0.05, (400_000, 2))  # enough for the grid to be used
    points[:, 1] = (points[:, 1] + 180) % 360 - 180
    sites, sample = points[-30:], points[:20_000]
    distances = haversine(sample, sites)
    assert (SiteMap(sites).nearest(points)[:20_000] == distances.argmin(axis=1)).all()
    within = SiteMap(sites).within(sample[:200], 3000)
    assert within == [np.flatnonzero(row <= 3000).tolist() for row in distances[:200]]
