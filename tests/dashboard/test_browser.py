import asyncio
import re
from contextlib import AsyncExitStack, asynccontextmanager
from urllib.parse import urlsplit

import aiomqtt
import msgpack
import pytest
import pytest_asyncio
from playwright.async_api import expect

import cellcache
from cellcache.agents.host import host_helpers
from cellcache.broker.messages.delivery import Inventory, OriginStatus, Traffic, Trouble
from cellcache.broker.messages.requests import Observations, Outcomes
from cellcache.broker.messages.rounds import Summary
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.broker.tasks import running
from cellcache.broker.topics import topic
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection, Operation
from cellcache.coordinator.service import CoordinatorService
from cellcache.dashboard.server import dashboard
from cellcache.fleet.city import generate_city
from cellcache.planning.planner import Options
from tests.support.brokers import free_port, listening, service
from tests.support.browsers import chromium, tab
from tests.support.cases import CASES, case
from tests.support.staging import committed, coordinator_status, status, summary

pytestmark = pytest.mark.asyncio(loop_scope="module")
expect.set_options(timeout=60_000)

CITY = generate_city(3, 4, files=20)
CITY_PLAN = cellcache.plan(CITY, storage="aca", routing="popular")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium() as started:
        yield started


@asynccontextmanager
async def staged(browser, broker, messages, **context):
    """Yield a page on a fleet that has retained some messages, and a way to publish more."""
    async with listening(broker.url) as fleet:
        fleet.shell.act(messages)
        await fleet.shell.flushed()
        async with (
            dashboard(Connection(broker=broker.url)) as url,
            tab(browser, url, **context) as page,
        ):
            yield page, fleet.shell.act


def column(page, number, table="Helpers"):
    return page.get_by_role("table", name=table).locator(f"tbody td:nth-child({number})")


async def expect_figures(page, scenario, plan):
    sizes = {file.id: file.size for file in scenario.files}
    demand = sum(sizes[f] * n for user in scenario.users for f, n in user.requests.items())
    await expect(page.locator("#moving")).to_contain_text(
        f"{1 - plan.failure_probability:.1%} planned"
    )
    await expect(page.locator("#crowd")).to_contain_text(
        f"{1 - plan.macro_bytes / demand:.1%} planned"
    )


async def test_it_follows_a_real_fleet_through_a_killed_helper_and_a_restarted_broker(
    browser, mosquitto
):
    scenario, connection = case("both"), Connection(broker=mosquitto.url)
    operation = Operation()
    coordinator = CoordinatorService(scenario, Options(storage="aca"), connection, operation)
    others = host_helpers(scenario.helpers[1:], connection, operation)
    with service("helper", CASES / "both.json", "--id", "h1", "--broker", mosquitto.url) as h1:
        async with AsyncExitStack() as stack:
            url = await stack.enter_async_context(dashboard(connection))
            await stack.enter_async_context(running(others))
            page = await stack.enter_async_context(tab(browser, url))
            health, online = page.locator("#health"), page.locator("#online")
            await expect(online).to_contain_text("8 of 8")
            await stack.enter_async_context(running(coordinator.run()))
            plan, first = await coordinator.next_round()
            await expect(health).to_contain_text("Healthy")
            await expect_figures(page, scenario, plan)
            baseline = f"{1 - first.baseline.failure_probability:.1%}"
            await expect(page.locator("#moving")).to_contain_text(baseline)
            await expect(page.locator("#map .stage canvas")).to_have_attribute("data-drawn", "8")

            await page.get_by_role("table").get_by_role("link", name="h2").click()
            await expect(column(page, 1, "What it holds")).to_have_count(len(plan.allocation["h2"]))
            assert set(await column(page, 1, "What it holds").all_inner_texts()) == set(
                plan.allocation["h2"]
            )
            routes = [route for route in plan.routes if route.helper == "h2"]
            await expect(page.locator("#routes .pager")).to_contain_text(f"of {len(routes)}")
            await page.go_back()

            h1.kill()
            await expect(column(page, 2)).to_have_text(["offline"] + ["online"] * 7)
            await expect(column(page, 1).first).to_have_text("h1")
            await expect(health).to_contain_text("1 helper down")
            without_h1, _ = await coordinator.next_round()
            assert without_h1.failure_probability > plan.failure_probability
            await expect_figures(page, scenario, without_h1)

            mosquitto.kill()
            await expect(health).to_contain_text("No broker")
            await expect(online).to_contain_text("7 of 8")
            await asyncio.to_thread(mosquitto.start)
            async with running(host_helpers(scenario.helpers[:1], connection, operation)):
                await expect(health).to_contain_text("Healthy")
                await expect(online).to_contain_text("8 of 8")


async def test_each_empty_state_is_named(browser, mosquitto):
    async with staged(browser, mosquitto, []) as (page, publish):
        health = page.locator("#health")
        await expect(health).to_contain_text("No coordinator")
        publish([coordinator_status(), status(CITY.helpers[0])])
        await expect(health).to_contain_text("No round yet")
        await expect(column(page, 1)).to_have_text(["h1"])
        publish([summary(committed_at=1, failure_probability=0.25, failure_lower_bound=0.2)])
        await expect(health).to_contain_text("Stale data")
        await expect(page.locator("#moving")).to_contain_text("bound 80.0%")
        await expect(page.locator("#crowd")).to_be_hidden()

        moving = Outcomes(requests=10, misses={"incomplete": 3})
        publish([Observations(helper="h1", session=1, sequence=1, moving=moving)])
        await expect(page.locator("#moving")).to_contain_text("70.0% measured")
        await expect(page.locator("#misses-chart .legend")).to_have_text("incomplete 30.0%")
        await expect(page.locator("#time-chart .legend")).to_have_text("last round 500 ms")


async def test_it_names_a_full_disk_and_shows_what_is_really_there(browser, mosquitto):
    origin = OriginStatus(online=True, session=1, heartbeat_seconds=0.5, address="http://o.test")
    store = Inventory(
        helper="h7",
        session=1,
        address="http://h7.test",
        stored_bytes=1_800_000,
        traffic=Traffic(),
        troubles=[Trouble(kind="disk_full", detail="cannot write to <b>/data")],
    )
    crowd = Outcomes(requests=10, misses={"not_cached": 3})
    report = Observations(helper="h7", session=1, sequence=1, crowd=crowd, missed={"f9": 3})
    async with staged(browser, mosquitto, [*committed(CITY, CITY_PLAN), store]) as (page, publish):
        await expect(page.locator("#notices")).to_contain_text("'h7': cannot write to <b>/data.")
        first = page.get_by_role("table", name="Helpers").locator("tbody tr").first
        await expect(first).to_contain_text(re.compile("h7.*Disk full.*1.8 MB.*240 MB"))
        await expect(page.locator("#fills-chart")).to_contain_text("1.8 MB on disk")
        publish([report, origin])
        await expect(page.locator("#requests-chart")).to_contain_text("7 hits, of 10 requests")
        await expect(page.locator("#requests-chart .legend")).to_contain_text("misses")
        await expect(column(page, 1, "Most missed files")).to_have_text(["f9"])
        await expect(page.locator("#notices")).to_contain_text("The origin is silent")


async def test_the_page_outlives_its_server(browser, mosquitto):
    connection, port = Connection(broker=mosquitto.url), free_port()
    first = dashboard(connection, port=port)
    async with tab(browser, await first.__aenter__(), may_fail_to_load=True) as page:
        await expect(page.locator("#health")).to_contain_text("No coordinator")
        await first.__aexit__(None, None, None)
        await expect(page.locator("#health")).to_contain_text("Disconnected")
        async with dashboard(connection, port=port):
            await expect(page.locator("#health")).to_contain_text("No coordinator")


async def test_ids_with_markup_stay_text(browser, mosquitto):
    helper, user, file = '<img src=x onerror="alert(1)">&#/', "<b>u</b>&file=", "</td><script>"
    scenario = Scenario(
        files=[{"id": file, "size": 10}],
        helpers=[{"id": id, "cache": 10, "bandwidth": 10} for id in (helper, "__proto__")],
        users=[{"id": user, "helpers": [helper], "requests": {file: 1}}],
    )
    route = {"user": user, "file": file, "helper": helper, "requests": 1}
    plan = Plan(allocation={helper: {file: 1}}, routes=[route], macro_bytes=0)
    async with staged(browser, mosquitto, committed(scenario, plan)) as (page, _):
        await expect(column(page, 1)).to_have_text([helper, "__proto__"])
        await page.get_by_role("table").get_by_role("link", name=helper).click()
        await expect(page.get_by_role("heading", level=1)).to_have_text(helper)
        await expect(column(page, 1, "What it holds")).to_have_text([file])
        await page.get_by_role("link", name=user).click()
        await expect(page.get_by_label("File", exact=True)).to_have_value(file)
        await expect(page.locator(".answer h3")).to_have_text(f"From {helper}")
        await page.get_by_label("User", exact=True).fill("<u>nobody")
        await page.keyboard.press("Enter")
        await expect(page.locator(".answer")).to_have_text("There is no user “<u>nobody”.")
        await expect(page.locator("main img, main script, main u, td b")).to_have_count(0)


async def test_malformed_messages_leave_the_page_as_it_is(browser, mosquitto):
    async with staged(browser, mosquitto, committed(CITY, CITY_PLAN)) as (page, publish):
        await expect_figures(page, CITY, CITY_PLAN)
        nan = summary(round=2).model_dump() | {"failure_probability": float("nan")}
        async with aiomqtt.Client("127.0.0.1", urlsplit(mosquitto.url).port) as client:
            for payload in (b"\xc1", b"{}", *map(msgpack.packb, ([], {"round": "x"}, nan))):
                for name in (topic("default", Summary), topic("default", HelperStatus, "h1")):
                    await client.publish(name, payload, qos=1, retain=True)
        publish([status(CITY.helpers[1], draining=True)])
        await expect(page.locator("#online")).to_contain_text("1 draining")
        await expect(page.locator("#online")).to_contain_text("12 of 12")
        await expect_figures(page, CITY, CITY_PLAN)

        huge = {"seconds": 1e308, "period_seconds": 1e-308, "moved_bytes": 2**62}
        publish([summary(round=3, committed_at=1e308, failure_probability=1, **huge)])
        await expect(page.locator("#moving")).to_contain_text("0.0% planned")
        await expect(page.locator("#moved-chart .legend")).to_contain_text("PB")


async def test_the_table_sorts_searches_and_pages_by_keyboard(browser, mosquitto):
    async with staged(browser, mosquitto, committed(CITY, CITY_PLAN)) as (page, publish):
        ids, keys = [helper.id for helper in CITY.helpers], page.keyboard
        await expect(column(page, 1)).to_have_text(ids[:10])
        await page.get_by_role("button", name="Next page").press("Enter")
        await expect(column(page, 1)).to_have_text(ids[10:])
        await page.get_by_role("button", name="Users here").press("Enter")
        busiest = sorted(ids, key=CITY.mobility.initial.get, reverse=True)
        await expect(column(page, 1)).to_have_text(busiest[:10])

        await page.get_by_label("Search helpers").press_sequentially("H1")
        for key in ("Tab", "Enter", "Enter"):
            await keys.press(key)
        await expect(column(page, 1)).to_have_text(["h12", "h11", "h10", "h1"])

        await page.get_by_role("table").get_by_role("link", name="h12").focus()
        publish([status(CITY.helpers[-1], draining=True)])
        await expect(column(page, 2).first).to_have_text("draining")
        await keys.press("Enter")
        await expect(page.get_by_role("heading", name="h12")).to_be_focused()


async def test_the_map_zooms_and_leads_to_a_helper(browser, mosquitto):
    places = {"west": 0, "middle": 0.01, "east": 0.02}
    messages = [
        status(CITY.helpers[0].model_copy(update={"id": id, "lat": 0, "lon": lon}))
        for id, lon in places.items()
    ]
    async with staged(browser, mosquitto, messages) as (page, _):
        canvas = page.locator("#map .stage canvas")
        await expect(canvas).to_have_attribute("data-drawn", "3")
        await page.get_by_label("Load", exact=True).check()
        await expect(page.locator("#map .legend")).to_contain_text("of moving users")
        await canvas.press("+")
        await expect(canvas).to_have_attribute("data-drawn", "1")
        await canvas.hover()
        await expect(page.locator("#map .tip")).to_contain_text("middle")
        await canvas.click()
        await expect(page.get_by_role("heading", level=1)).to_have_text("middle")


async def test_it_fits_a_phone_in_dark_and_light(browser, mosquitto):
    phone = {"viewport": {"width": 360, "height": 740}, "color_scheme": "dark"}
    async with staged(browser, mosquitto, committed(CITY, CITY_PLAN), **phone) as (page, _):
        await expect(page.locator(".answer h3")).to_be_visible()
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
        await column(page, 1).first.get_by_role("link").click()
        await expect(page.locator("#holdings")).to_be_visible()
        assert await page.evaluate("document.documentElement.scrollWidth") == 360

        body, light = page.locator("body"), re.compile(r"rgb\(2\d\d, 2\d\d, 2\d\d\)")
        await expect(body).not_to_have_css("background-color", light)
        await page.get_by_role("button", name="Switch between light and dark").click()
        await expect(body).to_have_css("background-color", light)
        await page.reload()
        await expect(body).to_have_css("background-color", light)
