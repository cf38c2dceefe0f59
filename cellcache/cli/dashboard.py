"""`cellcache dashboard`."""

import asyncio
from typing import Annotated

from cellcache.cli import options as opt
from cellcache.cli.serving import serve
from cellcache.config.settings import Connection

Port = Annotated[int, opt.setting("port", "The page's port; 0 takes a free one.", "N")]
Host = Annotated[str, opt.setting("host", "The address to listen on. There is no login.", "HOST")]


def command(
    broker: opt.Broker = None, port: Port = 8080, host: Host = "127.0.0.1", site: opt.Site = None
) -> None:
    """Show a fleet in the browser, from its MQTT topics alone, and print the page's address."""
    from cellcache.dashboard.server import dashboard

    connection = Connection.given(broker=broker, site=site)

    async def main() -> None:
        async with dashboard(connection, host=host, port=port) as url:
            print(url, flush=True)
            await asyncio.Future()

    serve(main())
