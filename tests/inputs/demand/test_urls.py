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
    assert (
        f"passed over 'other'; if it is the {role}, say --requests-columns {role}=4" in caplog.text
    )
    assert files(["/x", "/x"], other=cells, requests_columns=f"{role}=4") != {"/x": 2}


def test_the_summary_lists_the_columns_that_were_passed_over(tmp_path):
    summary = run("learn", "--requests", write(tmp_path, "ip,url,agent,size\nc,/a,x,1\n"), "--json")
    assert ["Request columns passed over", "'agent'"] in json.loads(summary)["understood"]
