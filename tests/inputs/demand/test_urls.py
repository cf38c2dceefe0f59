"""Which URLs are one file, and which columns would change that."""

import json

import polars as pl
import pytest

from cellcache import learn
from tests.support.inputs import run, write


def files(urls, **options):
    columns = {name: options.pop(name) for name in list(options) if name != "requests_columns"}
    log = pl.DataFrame({"client": "c", "url": urls, "bytes": 5} | columns)
    return learn(requests=log, **options).popularity


def test_spellings_of_one_path_are_one_file_and_other_paths_are_not():
    same = ["/é a", "/%C3%A9%20a", "/%c3%a9 a", r"/\xc3\xa9 a", "https://Example.org:443/é%20a"]
    assert files([*same, "/a/b", "/a%2Fb", "/A/b"]) == {
        "/é a": 5,
        "/a/b": 1,
        "/a%2Fb": 1,
        "/A/b": 1,
    }


def test_hosts_stay_apart_when_there_are_several(caplog):
    hosts = ["a.org", "A.org:443", "b.org", "a.org:8080"]
    assert files(["/x"] * 4, host=hosts) == {"a.org/x": 2, "b.org/x": 1, "a.org:8080/x": 1}
    assert "host=" in caplog.text
    assert files(["/x"] * 4, host=hosts, requests_columns="host=") == {"/x": 4}
    assert len(files(["http://a.org/x", "https://a.org/x", "http://b.org/x"])) == 2


def test_a_host_that_was_served_nothing_changes_no_id():
    assert files(["/x", "/x"], host=["a.org", "scan.test"], status=[200, 404]) == {"/x": 1}


@pytest.mark.parametrize(
    ("cells", "role"),
    [([200, 404], "status"), (["v=1", "v=2"], "query"), (["a.org", "b.org"], "host")],
)
def test_a_column_that_could_change_the_result_gets_a_warning(cells, role, caplog):
    assert files(["/x", "/x"], other=cells) == {"/x": 2}
    assert f"{cells[1]}'; if it is the {role}, say --requests-columns {role}=4" in caplog.text
    assert files(["/x", "/x"], other=cells, requests_columns=f"{role}=4") != {"/x": 2}


def test_a_cache_status_is_not_taken_for_a_query(caplog):
    assert files(["/x", "/x"], cache=["fwd=uri-miss", "fwd=stale"]) == {"/x": 2}
    assert "query" not in caplog.text


def test_hosts_at_the_end_of_a_line_get_a_warning(tmp_path, caplog):
    entry = 'c - - [26/Oct/2025:00:50:10 +0000] "GET /x HTTP/1.1" 200 5 "-" "A b.c" 0.1 "{}.org"\n'
    log = write(tmp_path, entry.format("a") + entry.format("b"))
    learn(requests=log)
    assert "'a.org', 'b.org'; if it is the host, say --requests-columns host=10" in caplog.text
    assert list(learn(requests=log, requests_columns="host=10").popularity) == [
        "a.org/x",
        "b.org/x",
    ]


def test_a_host_that_is_the_clients_own_name_splits_no_file():
    hosts = [f"pc{n}.example.org" for n in range(9)]
    assert files(["/x"] * 9, client=list("abcdefghi"), host=hosts) == {"/x": 9}


def test_an_option_that_has_no_effect_gets_a_warning(caplog):
    learn(requests=pl.DataFrame({"ip": ["c"], "url": "/a", "size": 1}), files=5, smoothing=1)
    assert [message.split(" has no effect")[0] for message in caplog.messages[:2]] == [
        "--smoothing",
        "--files",
    ]


def test_the_summary_lists_the_columns_that_were_passed_over(tmp_path):
    summary = run("learn", "--requests", write(tmp_path, "ip,url,agent,size\nc,/a,x,1\n"), "--json")
    assert ["Request columns passed over", "'agent'"] in json.loads(summary)["understood"]
