"""What the web server answers on each path."""

from contextlib import suppress
from pathlib import Path

from aiohttp import web

from cellcache.broker.shell import Shell
from cellcache.config.errors import InputError
from cellcache.config.settings import Connection
from cellcache.dashboard import metrics, views
from cellcache.dashboard.feed import Feed
from cellcache.dashboard.history import Json
from cellcache.dashboard.locks import Locks
from cellcache.dashboard.lookup import look_up, suggest
from cellcache.dashboard.problems import diagnose, kinds
from cellcache.dashboard.watcher import Watcher

STATIC = Path(__file__).with_name("static")
ALERTS = Path(__file__).with_name("alerts.yml")


class Pages:
    """All are read-only. Ids travel in the query, where `/` and `..` mean nothing."""

    def __init__(
        self, watcher: Watcher, shell: Shell, connection: Connection, locks: Locks
    ) -> None:
        self._locks = locks
        self._watcher = watcher
        self._shell = shell
        self._connection = connection
        self._feed = Feed(self._state)

    def routes(self) -> list[web.AbstractRouteDef]:
        return [
            web.get("/", self.page),
            web.get("/favicon.ico", self.icon),
            web.static("/static", STATIC),
            web.get("/api/events", self.events, allow_head=False),
            web.get("/api/state", self.state),
            web.get("/api/helper", self.helper),
            web.get("/api/lookup", self.lookup),
            web.get("/api/suggestions", self.suggestions),
            web.get("/metrics", self.metrics),
            web.get("/alerts.yml", self.alerts),
            web.get("/healthz", self.health),
        ]

    async def page(self, _request: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / "index.html")

    async def icon(self, _request: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / "icon.svg")

    async def events(self, request: web.Request) -> web.StreamResponse:
        # The second header asks nginx not to hold events back.
        headers = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=headers)
        with suppress(ConnectionError):  # the tab was closed
            await response.prepare(request)
            async for changes in self._feed.follow():
                await response.write(f"data: {changes}\n\n".encode())
        return response

    async def state(self, _request: web.Request) -> web.Response:
        return web.json_response(self._state())

    async def helper(self, request: web.Request) -> web.Response:
        helper = request.query.get("id", "")
        if helper not in self._watcher.members:
            return _not_found(request, f"There is no helper “{helper}”.")
        search, limit = request.query.get("search", ""), request.query.get("limit", "")
        if limit and not (limit.isdecimal() and len(limit) < 10):
            raise web.HTTPBadRequest(text="The limit must be a number of files.\n")
        page = views.helper_page(self._watcher, helper, search, int(limit) if limit else None)
        return web.json_response(page)

    async def lookup(self, request: web.Request) -> web.Response:
        try:
            return web.json_response(look_up(self._watcher, *_user_and_file(request)))
        except InputError as error:
            return _not_found(request, str(error))

    async def suggestions(self, request: web.Request) -> web.Response:
        return web.json_response(suggest(self._watcher, *_user_and_file(request)))

    async def metrics(self, _request: web.Request) -> web.Response:
        scrape = metrics.Scrape(self._state(), self._watcher.history.since_start)
        return web.Response(body=scrape.text(), headers={"Content-Type": metrics.CONTENT_TYPE})

    async def alerts(self, _request: web.Request) -> web.FileResponse:
        return web.FileResponse(ALERTS, headers={"Content-Type": "text/plain; charset=utf-8"})

    async def health(self, request: web.Request) -> web.Response:
        """Fail only without a broker: restarting the dashboard cures nothing else in a fleet."""
        linked = self._shell.linked
        problems = diagnose(self._watcher, linked=linked, fault=self._shell.fault)
        answer: Json = {"problems": kinds(problems)}
        details = [problem._asdict() for problem in problems if problem.kind != "no_broker"]
        if details and self._locks.admits(request):
            answer["details"] = details
        return web.json_response(answer, status=200 if linked else 503)

    def _state(self) -> Json:
        shell = self._shell
        return views.state(self._watcher, self._connection, linked=shell.linked, fault=shell.fault)


def _user_and_file(request: web.Request) -> tuple[str, str]:
    return request.query.get("user", ""), request.query.get("file", "")


def _not_found(request: web.Request, message: str) -> web.Response:
    # Browsers log every 404 as an error, which a slip of typing is not. So the page asks for 200.
    status = 200 if "lenient" in request.query else 404
    return web.json_response({"error": message}, status=status)
