import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import cellcache as api
from cellcache.fleet.city import generate_city
from tests.support.brokers import service, stop
from tests.support.cases import CASES
from tests.support.commands import cellcache

EXAMPLE = CASES / "thesis-example.json"


def test_the_demo_runs_in_an_empty_folder_and_ends_by_itself(tmp_path):
    lines = cellcache("demo", cwd=tmp_path).stdout.splitlines()
    shares = {
        line[:9]: [float(cell.strip("%")) for cell in line.split()[-2:]]
        for line in lines
        if line.startswith(("Most popular", "The fleet"))
    }
    assert all(
        ours > theirs for ours, theirs in zip(shares["The fleet"], shares["Most popu"], strict=True)
    )
    assert {"lru", "sieve", "guided", "prefetch"} <= {line.partition(" ")[0] for line in lines}
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", [["plan"], ["run", "--once"]])
def test_json_is_all_that_is_printed_and_matches_the_file(tmp_path, command):
    out = tmp_path / "plan.json"
    done = cellcache(*command, EXAMPLE, "--routing", "exact", "--json", "--out", out)
    assert json.loads(done.stdout) == api.Plan.read(out).figures()
    assert json.loads(done.stdout)["macro_requests"] == 2


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["plan", "[red]missing.json"], "[red]missing.json: No such file"),
        (["plan", "wrong.json"], "wrong.json: helprs"),
        (["run", EXAMPLE, "--once", "--storage", "oca"], "oca is not distributed"),
        (["run", EXAMPLE, "--once", "--broker", "http://127.0.0.1"], "mqtt://HOST:PORT"),
        (["run", EXAMPLE, "--budget", "lots"], "budget: 'lots' is not a size"),
        (["run", EXAMPLE, "--policy", "lru"], "choose from plan, guided, prefetch"),
        (["coordinator", EXAMPLE, "--once", "--policy", "guided"], "leave out --once"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_the_output_whole(tmp_path, args, cause):
    (tmp_path / "wrong.json").write_text('{"format": 1, "helprs": []}')
    (tmp_path / "plan.json").write_text("the old plan")
    done = cellcache(*args, "--out", "plan.json", cwd=tmp_path, exits=2)
    [message] = done.stderr.splitlines()
    assert cause in message
    assert (done.stdout, (tmp_path / "plan.json").read_text()) == ("", "the old plan")


def test_a_plan_never_replaces_its_scenario(tmp_path):
    scenario = tmp_path / "s.json"
    scenario.write_bytes(EXAMPLE.read_bytes())
    cellcache("plan", "s.json", "--out", scenario, cwd=tmp_path, exits=2)
    assert scenario.read_bytes() == EXAMPLE.read_bytes()


@pytest.mark.skipif(sys.platform != "linux", reason="it looks into /proc")
def test_ctrl_c_stops_a_solver_that_is_inside_highs(tmp_path):
    city = generate_city(3, 4, files=14).model_copy(update={"users": None})
    city.save(tmp_path / "city.json")
    with service("plan", tmp_path / "city.json", "--storage", "oca") as planning:
        while Path(f"/proc/{planning.pid}/fd/1").readlink() != Path(os.devnull):  # HiGHS runs muted
            assert planning.poll() is None
            time.sleep(0.02)
        assert "stopped" in stop(planning, signal.SIGINT, exits=1)


def test_a_helper_loads_no_heavy_library():
    code = "import sys, cellcache.cli.app as app; app.build('helper'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "polars", "matplotlib", "aiohttp", "amqtt"}.intersection(loaded)
