"""`cellcache dashboard`."""

import asyncio
from typing import Annotated

from cellcache.cli import options as opt
from cellcache.cli.serving import serve
from cellcache.config.settings import Connection

Port = Annotated[int, opt.setting("port", "The page's port; 0 takes a free one.", "N")]
Host = Annotated[str, opt.setting("host", "The address to listen on.", "HOST")]
AllowHost = Annotated[
    list[str] | None,
    opt.setting("allow-host", "Also answer to this name; repeat it for more.", "NAME"),
]


def command(
    broker: opt.Broker = None,
    port: Port = 8080,
    host: Host = "127.0.0.1",
    allow_host: AllowHost = None,
    site: opt.Site = None,
) -> None:
    """Show a fleet in the browser, from its MQTT topics alone, and print the page's address.

    It asks for CELLCACHE_DASHBOARD_PASSWORD if that is set, and serves HTTPS with
    CELLCACHE_TLS_CERT and CELLCACHE_TLS_KEY.
    """
    from cellcache.dashboard.locks import Access
    from cellcache.dashboard.server import dashboard

    connection = Connection.given(broker=broker, site=site)
    access = Access.given(allow_host=" ".join(allow_host or ()))

    async def main() -> None:
        async with dashboard(connection, host=host, port=port, access=access) as url:
            print(url, flush=True)
            await asyncio.Future()

    serve(main())
