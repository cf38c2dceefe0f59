"""Whose each trouble is, and what is left unsaid."""

import re
import subprocess
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from cellcache.broker.messages.delivery import Inventory, OriginStatus, Traffic, Trouble
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection
from cellcache.dashboard import views
from cellcache.dashboard.metrics import Scrape
from cellcache.dashboard.pages import ALERTS, STATIC
from cellcache.dashboard.problems import KINDS, diagnose
from tests.support.brokers import system_program
from tests.support.staging import committed, status, watching

SCENARIO = Scenario(
    files=[{"id": "f", "size": 10}, {"id": "g", "size": 40}],
    helpers=[{"id": "a", "cache": 50, "bandwidth": 40}],
    users=[{"id": "u", "helpers": ["a"], "requests": {"f": 4}}],
)
PLAN = Plan(allocation={"a": {"f": 1, "g": 1}}, routes=[], macro_bytes=40)


def origin(*troubles, **changes):
    usual = {"online": True, "session": 1, "address": "http://origin.test"}
    return OriginStatus(**usual | changes, troubles=troubles)


def inventory(*troubles, **changes):
    usual = {"helper": "a", "session": 1, "address": "http://a.test"}
    return Inventory(**usual | changes, troubles=troubles)


def fleet(*messages):
    return watching([*committed(SCENARIO, PLAN), *messages])


def found(watcher, **link):
    return [(problem.kind, problem.service) for problem in diagnose(watcher, **link)]


def scrape(watcher, linked=True):
    state = views.state(watcher, Connection(), linked=linked)
    return Scrape(state, watcher.history.since_start).text()


def metrics(watcher, linked=True):
    families = text_string_to_metric_families(scrape(watcher, linked).decode())
    return {s.name.removeprefix("cellcache_"): s.value for f in families for s in f.samples}


def test_a_frozen_origin_is_named_after_three_heartbeats_and_only_once():
    watcher = fleet(origin(), inventory(Trouble(kind="upstream", detail="no answer")))
    watcher.tick(30)
    assert found(watcher) == [("origin_unreachable", "origin")]
    watcher.tick(30.25)
    assert found(watcher) == [("origin_down", "origin")]


def test_troubles_of_an_earlier_run_or_of_a_stopped_helper_are_forgotten():
    full = inventory(Trouble(kind="disk_full", detail="full"))
    deaf = origin(Trouble(kind="address", detail="deaf", helper="a"))
    assert len(found(fleet(deaf, full))) == 2
    assert found(fleet(origin(), full, status(SCENARIO.helpers[0], session=2))) == []
    stopped = status(SCENARIO.helpers[0], online=False)
    assert found(fleet(deaf, full, stopped)) == [("helpers_down", "helper")]


def test_a_trouble_of_a_later_version_is_still_told():
    [problem] = diagnose(fleet(origin(), inventory(Trouble(kind="hot", detail="90 °C"))))
    assert problem == ("other", "helper", "helper 'a': 90 °C", "a")


def test_a_faulty_broker_is_named_with_or_without_a_link():
    assert diagnose(fleet(), fault="it retains nothing")[0].detail == "it retains nothing"
    assert found(fleet(), linked=False, fault="it hangs up") == [
        ("no_broker", "broker"),
        ("broker_fault", "broker"),
    ]


def test_the_page_has_words_for_every_kind():
    script = (STATIC / "health.js").read_text()
    assert [kind for kind in KINDS if f"\n  {kind}: (" not in script] == []


def test_a_released_helpers_disk_is_worked_out_from_its_fractions():
    known = metrics(fleet(origin(), inventory(held={"f": 1, "g": 0.25})))
    assert (known["helper_disk_bytes"], known["helper_stored_bytes"]) == (20, 50)
    assert "helper_hits_total" not in known


def test_what_is_unknown_is_left_out():
    watcher = fleet(origin(), inventory(stored_bytes=7, traffic=Traffic(hits=3)))
    assert metrics(watcher)["helper_hits_total"] == 3
    deaf = metrics(watcher, linked=False)
    assert {name for name in deaf if not name.endswith("_total")} == {
        "broker_up",
        "problem",
        "problems",
    }
    watcher.receive(status(SCENARIO.helpers[0], online=False), 0)
    assert "helper_disk_bytes" not in metrics(watcher)
    assert not {"origin_up", "helper_disk_bytes", "fills_total"} & metrics(fleet()).keys()


def test_promtool_accepts_the_metrics_and_the_alerts_fire_when_they_should():
    promtool = system_program("promtool")
    full = inventory(Trouble(kind="disk_full", detail="full"), stored_bytes=7, traffic=Traffic())
    page = scrape(fleet(origin(stored_bytes=1), full))
    subprocess.run([promtool, "check", "metrics"], input=page, check=True)
    subprocess.run([promtool, "check", "rules", ALERTS], check=True)
    cases = Path(__file__).with_name("alerts_test.yml")
    subprocess.run([promtool, "test", "rules", cases], check=True)
    used = set(re.findall(r"cellcache_\w+", ALERTS.read_text()))
    assert used <= set(re.findall(r"^cellcache_\w+", page.decode(), re.M))
