"""`cellcache health`."""

import logging
import sys
from enum import StrEnum
from typing import Annotated

import typer

from cellcache.cli import options as opt
from cellcache.cli.serving import serve
from cellcache.config.errors import InputError
from cellcache.config.settings import Connection

log = logging.getLogger(__name__)


class Service(StrEnum):
    fleet = "fleet"
    coordinator = "coordinator"
    helper = "helper"
    replay = "replay"
    origin = "origin"
    dashboard = "dashboard"


def command(
    service: Annotated[
        Service, typer.Argument(help="The service to check, or the whole fleet.")
    ] = Service.fleet,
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
    """Exit with 0 if a service or the whole fleet is at work. If not, say why, and exit with 1.

    It takes the service's own settings. It waits for one heartbeat, and for three if the service
    is frozen.
    """
    from cellcache.deploy import health

    connection = Connection.given(broker=broker, site=site)
    if service != "dashboard" and sys.stderr.isatty():
        log.info("Waiting for a heartbeat.")
    match service:
        case "fleet":
            problems = serve(health.check_fleet(connection, wait=wait))
            lines = [f"{problem.kind}: {problem.detail}" for problem in problems]
            print("\n".join(lines) or "healthy")
            raise typer.Exit(1 if problems else 0)
        case "dashboard":
            from cellcache.dashboard.locks import Access

            password = Access.given().password()
            for line in health.check_server(host, port or 8080, wait=wait, password=password):
                log.warning("%s", line)
        case "helper":
            if not (helpers := ids or list(connection.logins())):
                raise InputError("give --id, or set CELLCACHE_LOGINS_FILE")
            serve(health.check_helpers(connection, helpers, wait=wait, one_process=not ids))
        case _:
            serve(health.check_status(connection, service, wait=wait))
            if service == "origin" and port:
                health.check_server(host, port, wait=wait)
    print("online")
