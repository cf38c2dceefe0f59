"""A real browser for the dashboard's tests and benchmark."""

from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

from tests.support.brokers import system_program

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@asynccontextmanager
async def chromium():
    """Yield the system's Chromium, with nothing of its own to fetch."""
    path = system_program("chromium")
    async with (
        async_playwright() as playwright,
        await playwright.chromium.launch(executable_path=path, args=OFFLINE) as browser,
    ):
        yield browser


@asynccontextmanager
async def tab(browser, url, *, may_fail_to_load=False, **context):
    """Yield a page. At the end, its console must show no error, and no request may have left."""
    errors, requests = [], []
    async with await browser.new_page(**context) as page:
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("request", lambda request: requests.append(request.url))
        await page.goto(url)
        yield page
    assert [error for error in errors if not (may_fail_to_load and "net::ERR" in error)] == []
    assert all(request.startswith(url.partition("#")[0]) for request in requests)
