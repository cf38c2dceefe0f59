"""`cellcache broker`."""

import asyncio
from typing import Annotated

import typer

from cellcache.broker.embedded import embedded_broker
from cellcache.broker.tasks import allow_open_files
from cellcache.cli.serving import serve


def command(
    port: Annotated[
        int, typer.Option(min=0, max=65535, envvar="CELLCACHE_PORT", help="0 takes a free one.")
    ] = 1883,
) -> None:
    """Run the embedded MQTT broker, on loopback only, and print its URL."""

    async def main() -> None:
        async with embedded_broker(port) as url:
            print(url, flush=True)
            await asyncio.Future()

    allow_open_files(0)
    serve(main())
