"""`cellcache health`."""

from enum import StrEnum
from typing import Annotated

import typer

from cellcache.cli import options as opt
from cellcache.cli.serving import serve
from cellcache.config.errors import InputError
from cellcache.config.settings import Connection


class Service(StrEnum):
    coordinator = "coordinator"
    helper = "helper"
    replay = "replay"
    origin = "origin"
    dashboard = "dashboard"


def command(
    service: Annotated[Service, typer.Argument(help="The service to check.")],
    ids: Annotated[
        list[str] | None,
        opt.setting("id", "The helper; repeat it for more. Default: all in the logins file.", "ID"),
    ] = None,
    host: Annotated[
        str, opt.setting("host", "Where the dashboard or the origin listens.", "HOST")
    ] = "127.0.0.1",
    port: Annotated[
        int | None, opt.setting("port", "Its port; then /healthz is asked.", "N")
    ] = None,
    wait: Annotated[
        float,
        typer.Option(min=0.01, max=3600, metavar="SECONDS", help="Wait this long for a reply."),
    ] = 5,
    broker: opt.Broker = None,
    site: opt.Site = None,
) -> None:
    """Exit with 0 if a service is online, and with 1 if not. It takes the service's settings."""
    from cellcache.deploy import health

    connection = Connection.given(broker=broker, site=site)
    if service == "helper":
        if not (helpers := ids or list(connection.logins())):
            raise InputError("give --id, or set CELLCACHE_LOGINS_FILE")
        serve(health.check_helpers(connection, helpers, wait=wait))
    elif service != "dashboard":
        serve(health.check_status(connection, service, wait=wait))
    if service == "dashboard" or (service == "origin" and port):
        health.check_server(host, port or 8080, wait=wait)
    print("online")
