"""Fleets whose files are named by bundle, or are learned as they are asked for."""

from cellcache.broker.messages.bundles import BundleChanges, SharedCatalogue
from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.rounds import Allocation, CurrentScenario, Summary
from cellcache.config.plan import COMPLETE, Plan
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection, Operation
from cellcache.dashboard import views
from cellcache.dashboard.lookup import look_up, suggest
from cellcache.fleet.local import local_fleet
from cellcache.planning.planner import Options
from tests.support.brokers import listening
from tests.support.staging import committed, watching

FILES = [f"clip/{number}" for number in range(6000)]
SCENARIO = Scenario(
    files=[{"id": file, "size": 10} for file in FILES],
    popularity={file: 1 / (1 + rank) for rank, file in enumerate(FILES)},
    helpers=[{"id": id, "cache": 20_000, "slot_bytes": 5, "bandwidth": 100} for id in "ab"],
    mobility={
        "deadline_slots": 2,
        "initial": {"a": 0.5, "b": 0.5},
        "transitions": {id: {"a": 0.5, "b": 0.5} for id in "ab"},
    },
    users=[{"id": "u", "helpers": ["a"], "requests": {FILES[-1]: 3}}],
)


async def test_a_compact_fleet_reads_as_its_plan_whenever_the_catalogue_comes(mosquitto):
    connection, operation = Connection(broker=mosquitto.url), Operation(compact=True)
    async with (
        listening(mosquitto.url) as listener,
        local_fleet(SCENARIO, Options(storage="aca"), connection, operation) as fleet,
    ):
        plan, _ = await fleet.coordinator.next_round()
        await listener.next(Summary)
        await listener.next(CurrentScenario)
        heard = [message for messages in listener.heard.values() for message in messages]
    catalogue = [m for m in heard if isinstance(m, SharedCatalogue | BundleChanges)]
    assert catalogue
    late = sorted(heard, key=lambda message: isinstance(message, SharedCatalogue | BundleChanges))
    for watcher in map(watching, (heard, late)):
        held, page = plan.allocation["a"], views.helper_page(watcher, "a")
        whole = sum(share >= COMPLETE for share in held.values())
        assert (page["whole_files"], page["coded_files"]) == (whole, len(held) - whole)
        assert (len(page["holdings"]), page["is_cut"]) == (views.LISTED_FILES, True)
        assert all(row["share"] == held[row["file"]] for row in page["holdings"])
        [pin] = views.helper_page(watcher, "a", search=FILES[-1].upper())["holdings"]
        assert (pin["form"], pin["bytes"]) == ("pinned", 10)
        assert "(3) are routed" in look_up(watcher, "u", FILES[-1])["why"]
        assert look_up(watcher, "a,b", FILES[0])["where"] == "From a and b"
        assert suggest(watcher, "", "clip/599")["files"][:2] == ["clip/599", "clip/5990"]


def test_a_helper_that_learns_holds_what_its_latest_inventory_says():
    stored = Inventory(
        helper="a", session=1, address="http://a.test", held={"new": 1}, pins=["new"], learns=True
    )
    earlier = Allocation(helper="a", session=1, allocation={"old": 1}, learns=True)
    retained = committed(SCENARIO, Plan(allocation={}), policy="guided")
    for news in ([stored, earlier], [earlier, stored]):
        watcher = watching([*retained, *news])
        page = views.helper_page(watcher, "a")
        assert ([row["file"] for row in page["holdings"]], page["planned_bytes"]) == (["new"], None)
        assert look_up(watcher, "u", "new")["where"] == "From a"
        assert "may keep it" in look_up(watcher, "u", "old")["why"]


def test_a_planned_file_that_is_not_on_disk_is_not_served():
    plan = Plan(allocation={"a": {FILES[0]: 1}})
    empty = Inventory(helper="a", session=1, address="http://a.test")
    assert look_up(watching(committed(SCENARIO, plan)), "u", FILES[0])["where"] == "From a"
    for user in ("u", "a,a"):
        answer = look_up(watching([*committed(SCENARIO, plan), empty]), user, FILES[0])
        assert answer["where"] == "From the macro station"
