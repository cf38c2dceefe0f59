"""`cellcache helper`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from cellcache.agents.host import host_helpers
from cellcache.cli import options as opt
from cellcache.cli import server_options
from cellcache.cli.serving import serve
from cellcache.config.errors import InputError, explain
from cellcache.config.scenario import Helper
from cellcache.config.settings import Connection, Operation
from cellcache.inputs.loading import load

log = logging.getLogger(__name__)


def command(
    scenario: Annotated[
        Path | None,
        typer.Argument(
            envvar="CELLCACHE_SCENARIO", help="Take the helpers' own settings from this file."
        ),
    ] = None,
    ids: Annotated[
        list[str] | None,
        opt.setting("id", "The helper to run; repeat it for more. Default: the scenario's.", "ID"),
    ] = None,
    cache: Annotated[
        str | None, opt.setting("cache", "The size of the cache, as in 200GB.", "SIZE")
    ] = None,
    slot_bytes: Annotated[
        str | None,
        opt.setting("slot-bytes", "What a moving user gets in one slot, as in 15MB.", "SIZE"),
    ] = None,
    bandwidth: Annotated[
        str | None,
        opt.setting("bandwidth", "What the crowd gets in one period, as in 7GB.", "SIZE"),
    ] = None,
    lat: Annotated[float | None, opt.setting("lat", "Latitude.", "DEGREES")] = None,
    lon: Annotated[float | None, opt.setting("lon", "Longitude.", "DEGREES")] = None,
    listen: Annotated[
        str | None, opt.setting("serve", "Store real bytes, and serve them here.", "HOST:PORT")
    ] = None,
    address: Annotated[
        str | None, opt.setting("address", "Where users reach that server.", "URL")
    ] = None,
    broker: opt.Broker = None,
    site: opt.Site = None,
    state: opt.State = None,
    heartbeat: opt.Heartbeat = None,
    tls_cert: server_options.TlsCert = None,
    tls_key: server_options.TlsKey = None,
    access_log: server_options.AccessLog = None,
) -> None:
    """Run one helper agent, or many, each with its own MQTT connection."""
    own = {"cache": cache, "slot_bytes": slot_bytes, "bandwidth": bandwidth, "lat": lat, "lon": lon}
    helpers = _settings(scenario, ids or [], {k: v for k, v in own.items() if v is not None})
    connection = Connection.given(broker=broker, site=site)
    operation = Operation.given(state=state, heartbeat=heartbeat)
    if listen is None:
        if address or tls_cert or access_log:
            log.warning("--address, --tls-cert and --access-log have no effect without --serve")
        serve(host_helpers(helpers, connection, operation))
        return
    from cellcache.agents.http_server import serving
    from cellcache.delivery.settings import Serving

    host, _, port = listen.rpartition(":")
    if not (host and port.isdecimal()):
        raise InputError(f"--serve: {listen!r} is not like HOST:PORT")
    server = serving(
        state=operation.state,
        host=host.strip("[]"),
        port=int(port),
        address=address,
        settings=Serving.given(tls_cert=tls_cert, tls_key=tls_key, access_log=access_log),
    )

    async def main() -> None:
        async with server as companion:
            await host_helpers(helpers, connection, operation, companion=companion)

    serve(main())


def _settings(scenario: Path | None, ids: list[str], options: dict[str, Any]) -> list[Helper]:
    listed: dict[str, dict[str, Any]] = {helper: {"id": helper} for helper in ids}
    if scenario:
        known = {h.id: h.model_dump(exclude={"popularity"}) for h in load(scenario).helpers}
        if unknown := listed.keys() - known.keys():
            raise InputError(f"{scenario}: there is no helper {min(unknown)!r}")
        listed = {helper: known[helper] for helper in listed or known}
    elif not ids or "cache" not in options:
        raise InputError("give --id and --cache, or a scenario that lists the helpers")
    try:
        return [Helper.model_validate(fields | options) for fields in listed.values()]
    except ValidationError as error:
        raise InputError(explain(error)) from None
