"""One id for each access point and cell, and the ends of sessions."""

import polars as pl
import pytest

from cellcache import learn
from cellcache.inputs.traces.walks import read_walks
from tests.support.inputs import START, write


def trace(**columns):
    rows = max(len(cells) for cells in columns.values() if isinstance(cells, list))
    return pl.DataFrame({"user": "ann", "time": range(START, START + 100 * rows, 100)} | columns)


def ids(scenario):
    return [helper.id for helper in scenario.helpers]


@pytest.mark.parametrize(
    "mac", ["02-AA-00-00-00-01", "02:aa:00:00:00:01", "02aa00000001", "02aa.0000.0001"]
)
def test_an_access_point_is_one_helper_whatever_its_ssid(mac):
    assert ids(learn(trace(ap=[f"{mac}:staff", f"{mac}:guest: 5 GHz", mac]))) == [mac]


def test_an_address_for_each_ssid_gets_a_warning(caplog):
    learn(trace(ap=["02aa00000001:staff", "02aa00000002:guest"]))
    learn(trace(bssid=["02aa00000001", "02aa00000002"], ssid=["staff", "guest"]))
    assert caplog.text.count("one access point may be several helpers") == 2


def test_other_ids_with_colons_are_kept():
    names = ["02:aa:00:00:00:01:00:01", "hall:1", "hall:2"]
    assert ids(learn(trace(ap=names))) == names


def test_a_scenario_that_has_a_helper_for_each_ssid_keeps_them():
    names = ["02-AA-00-00-00-01:a", "02-AA-00-00-00-01:b"]
    scenario = learn(trace(ap=names), sites=pl.DataFrame({"id": names}), deadline_slots=2)
    assert read_walks([trace(ap=names)], scenario)[0].tolist() == [[0, 1]]


def test_cells_are_named_with_as_much_of_their_areas_as_tells_them_apart():
    assert ids(learn(trace(mnc=1, tac=[7, 8], cell=[1, 2]))) == ["1", "2"]
    assert ids(learn(trace(mnc=1, tac=[7, 8, 8], cell=["1", "1", "OFF"]))) == ["7-1", "8-1"]
    assert ids(learn(trace(mnc=[1, 2], lac=7, ci=1))) == ["1-7-1", "2-7-1"]


def test_sites_traces_and_logs_agree_on_a_cells_name():
    sites = pl.DataFrame({"mcc": 202, "area": [7, 8], "cell": 1})
    log = pl.DataFrame({"url": "/a", "size": 1, "lac": [8], "cell": 1})
    scenario = learn(trace(lac=[8, 8, 8], cell=1), sites=sites, requests=log)
    assert [(h.id, h.popularity) for h in scenario.helpers] == [("7-1", None), ("8-1", {"/a": 1})]
    assert read_walks([trace(lac=[7, 7, 7], cell=1)], scenario)[0].tolist() == [[0, 0, 0]]


def test_sites_that_join_cells_of_two_areas_get_a_warning(caplog):
    assert ids(learn(trace(lac=[7, 8], cell=1), sites=pl.DataFrame({"id": [1]}))) == ["1"]
    assert "different areas" in caplog.text


@pytest.mark.parametrize("end", ["", "NULL", "\\N", "None", "0000-00-00 00:00:00"])
def test_an_open_session_lasts_until_the_next(end, tmp_path):
    rows = f"u,2025-10-26 00:50:00,{end},a\nu,2025-10-26 00:55:00,2025-10-26 00:55:30,b\n"
    scenario = learn(write(tmp_path, "user,start,end,ap\n" + rows))
    assert scenario.mobility.initial == {"a": 0.75, "b": 0.25}


def test_a_session_with_a_position_may_have_a_duration():
    sites = pl.DataFrame({"id": ["a", "b"], "lat": [1.0, 1.01], "lon": 1.0})
    sessions = trace(lat=[1.0, 1.01], lon=1.0, duration=[100, 300])
    assert learn(sessions, sites=sites).mobility.initial == {"a": 0.25, "b": 0.75}


def test_an_end_of_unknown_name_gets_a_warning(caplog):
    learn(trace(ap=["a", "b"], bis=[START + 50, START + 150]))
    assert "passed over 'bis'; if it is each session's end, say --columns end=4" in caplog.text


def test_a_time_of_day_that_lost_its_zeros_is_read():
    digits = pl.DataFrame({"user": 1, "date": [20251025, 20251026], "time": [235820, 140]})
    for form in (None, "%Y%m%d %H%M%S", "%Y%m%d%H%M%S"):
        scenario = learn(digits.with_columns(ap=pl.Series(["a", "b"])), time_format=form)
        assert scenario.mobility.initial == pytest.approx({"a": 2 / 3, "b": 1 / 3})
