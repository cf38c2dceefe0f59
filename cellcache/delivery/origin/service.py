"""Starting the origin, and all that runs beside its server."""

import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from cellcache.broker.shell import Shell
from cellcache.broker.tasks import running
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection
from cellcache.delivery.content import Content, is_url
from cellcache.delivery.http.asking import http_session
from cellcache.delivery.http.exchange import Front
from cellcache.delivery.http.links import Links
from cellcache.delivery.http.meter import AccessLog, Meter
from cellcache.delivery.http.server import http_server
from cellcache.delivery.origin.agent import OriginAgent
from cellcache.delivery.origin.directory import HelperDirectory
from cellcache.delivery.origin.pages import OriginPages
from cellcache.delivery.origin.probes import probe_helpers
from cellcache.delivery.origin.purges import Purges
from cellcache.delivery.origin.web_content import WebContent, web_content
from cellcache.delivery.settings import Serving


@asynccontextmanager
async def origin(
    scenario: Scenario,
    content: Path | str,
    connection: Connection,
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    address: str | None = None,
    state: Path | None = None,
    heartbeat: float = 10,
    scenario_file: Path | None = None,
    settings: Serving | None = None,
) -> AsyncIterator[str]:
    """Serve a folder, or the files below a URL, to a fleet. Yield the URL that is announced.

    With `scenario_file`, helpers and users that are added to that file need no restart.
    """
    settings = settings or Serving.given()
    folder, links = state and state / "origin", Links(settings.key())
    access_log = AccessLog.chosen(settings.access_log, folder)
    meter = Meter(None, access_log)
    async with AsyncExitStack() as stack:
        session = await stack.enter_async_context(http_session(settings))
        files: Content | WebContent
        if is_url(content):
            scratch = TemporaryDirectory(prefix="cellcache-", ignore_cleanup_errors=True)
            store = (folder or Path(stack.enter_context(scratch))) / "store"
            files = await stack.enter_async_context(
                web_content(str(content), store, settings.origin_cache, session, meter, heartbeat)
            )
        else:
            files = Content(Path(content), scenario.files, lenient=True)
        directory = HelperDirectory(scenario, folder)
        agent = OriginAgent(directory, heartbeat, meter, Purges(folder, files))
        agent.facts = {"upstream": files.queries, "locked": links.key is not None}
        shell = Shell(agent, connection)
        meter.troubles = lambda: [*files.troubles, *agent.troubles(time.monotonic())]
        pages = OriginPages(files, directory, agent, shell, front := Front(meter, links))
        stack.callback(pages.reports.cancel)
        server = http_server(pages.answer, host, port, address, settings)
        agent.address = front.address = await stack.enter_async_context(server)
        services = [shell.run(), probe_helpers(agent, shell, session)]
        services += [access_log.run()] if access_log else []
        services += [directory.follow(scenario_file)] if scenario_file else []
        async with running(*services):
            yield agent.address
