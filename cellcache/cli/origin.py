"""`cellcache origin`."""

import asyncio
from typing import Annotated

from cellcache.cli import options as opt
from cellcache.cli import server_options
from cellcache.cli.serving import serve
from cellcache.config.settings import Connection, Operation
from cellcache.inputs.loading import load


def command(
    scenario: opt.ScenarioFile,
    content: Annotated[
        str,
        opt.setting(
            "content", "The folder or web server below which a file's id is its path.", "DIR|URL"
        ),
    ],
    host: Annotated[str, opt.setting("host", "The address to listen on.", "HOST")] = "127.0.0.1",
    port: Annotated[int, opt.setting("port", "The port; 0 takes a free one.", "N")] = 8081,
    address: Annotated[
        str | None, opt.setting("address", "Where helpers and users reach this server.", "URL")
    ] = None,
    broker: opt.Broker = None,
    site: opt.Site = None,
    state: opt.State = None,
    heartbeat: opt.Heartbeat = None,
    tls_cert: server_options.TlsCert = None,
    tls_key: server_options.TlsKey = None,
    access_log: server_options.AccessLog = None,
) -> None:
    """Serve real files to a fleet and its users, as the macro station. Print the address."""
    from cellcache.delivery.origin import origin
    from cellcache.delivery.settings import Serving

    connection = Connection.given(broker=broker, site=site)
    operation = Operation.given(state=state, heartbeat=heartbeat)
    server = origin(
        load(scenario),
        content,
        connection,
        host=host,
        port=port,
        address=address,
        state=operation.state,
        heartbeat=operation.heartbeat,
        scenario_file=scenario,
        settings=Serving.given(tls_cert=tls_cert, tls_key=tls_key, access_log=access_log),
    )

    async def main() -> None:
        async with server as url:
            print(url, flush=True)
            await asyncio.Future()

    serve(main())
