"""A web server that a test scripts, and a fleet in front of it with no coordinator."""

import asyncio
import hashlib
import random
from collections import defaultdict
from contextlib import asynccontextmanager

import aiohttp
from aiohttp import web
from yarl import URL

from cellcache.delivery.listener import listening
from tests.support.delivery import site

HOUR = {"Cache-Control": "max-age=3600"}


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


async def get(url, method="GET", data=None, *, follow=True, ssl=True, **headers):
    """Return a response with its `body`, and with `cache`, the parameters of `Cache-Status`."""
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    async with (
        aiohttp.ClientSession(auto_decompress=False) as session,
        session.request(
            method,
            URL(str(url), encoded=True),
            headers=headers,
            data=data,
            allow_redirects=follow,
            ssl=ssl,
        ) as answer,
    ):
        answer.body = await answer.read()
        answer.cache = answer.headers.get("Cache-Status", "").partition("; ")[2]
        return answer


async def eventually(condition, seconds=30):
    """Wait for something that no message announces."""
    async with asyncio.timeout(seconds):
        while not await condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


class WebServer:
    """Its content is below `/site`. `asked` has each request's headers, by its path and query."""

    def __init__(self):
        self.pages, self.asked = {}, defaultdict(list)

    def put(self, name, body, headers=HOUR, *, ranges=True):
        """Serve a file as a plain server does, with a tag, 304 and 206."""
        fields = {"ETag": f'"{hashlib.md5(body).hexdigest()}"', **headers}

        async def page(request):
            if request.headers.get("If-None-Match") == fields["ETag"]:
                return web.Response(status=304, headers=fields)
            if ranges and "Range" in request.headers:
                span = range(len(body))[request.http_range]
                part = {"Content-Range": f"bytes {span[0]}-{span[-1]}/{len(body)}"}
                return web.Response(
                    status=206, body=body[request.http_range], headers=fields | part
                )
            return web.Response(body=body, headers=fields)

        self.pages[name] = page

    def hold_back(self, name, body, given, headers=HOUR, *, chunked=False):
        """Send so many bytes of a file. The future's result says whether the rest then follows."""
        self.put(name, body, headers)
        plain, goes_on = self.pages[name], asyncio.get_running_loop().create_future()

        async def page(request):
            if "Range" in request.headers or goes_on.done():
                return await plain(request)
            tag = {"ETag": f'"{hashlib.md5(body).hexdigest()}"'}
            response = web.StreamResponse(headers=tag | headers)
            response.content_length = None if chunked else len(body)
            await response.prepare(request)
            await response.write(body[:given])
            if await asyncio.shield(goes_on):
                await response.write(body[given:])
            else:
                request.transport.close()
            return response

        self.pages[name] = page
        return goes_on

    async def answer(self, request):
        name = request.raw_path.removeprefix("/site/")
        if request.method == "GET":
            self.asked[name].append(request.headers)
        if name not in self.pages:
            return web.Response(status=404, text="not here")
        return await self.pages[name](request)

    @asynccontextmanager
    async def running(self, port=0):
        server = web.Server(self.answer, handler_cancellation=True)
        async with listening(server, "127.0.0.1", port) as runner:
            self.url = f"http://127.0.0.1:{runner.addresses[0][1]}/site"
            yield self


@asynccontextmanager
async def in_front(folder, broker, server, helpers=("a",), **options):
    """Yield a `Site` whose helpers store what is missed. `files` is where the first one serves."""
    async with site(folder, broker, {"f": 10**8}, helpers, url=server.url, **options) as s:
        if options.get("start") is None:
            s.files = await s.learning(*helpers)
        yield s
