"""`cellcache deploy`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from cellcache.cli import options as opt
from cellcache.cli.console import out as stdout

log = logging.getLogger(__name__)


def _content(name: str, help: str, metavar: str) -> Any:
    return opt.setting(name, help, metavar, "Content")


def _security(name: str, help: str, metavar: str | None = None) -> Any:
    return opt.setting(name, help, metavar, "Security")


def command(
    scenario: opt.ScenarioFile,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The project's folder.")],
    per_container: Annotated[
        int | None,
        opt.setting(
            "per-container", "Helpers in each container. Default: 1, up to 32 containers.", "N"
        ),
    ] = None,
    remote: Annotated[
        list[str] | None,
        opt.setting("remote", "A helper on another host: a login, no container. Repeat it.", "ID"),
    ] = None,
    content: Annotated[
        str | None,
        _content("content", "Add an origin for this folder, or this web server.", "DIR|URL"),
    ] = None,
    content_port: Annotated[
        int | None,
        _content("content-port", "The origin's port, 8100 by default; helpers take the next.", "N"),
    ] = None,
    domain: Annotated[
        str | None,
        _content("domain", "Users reach SERVICE.NAME. Default: localhost.", "NAME"),
    ] = None,
    replay: Annotated[
        bool | None,
        typer.Option(
            "--replay/--no-replay",
            envvar="CELLCACHE_REPLAY",
            help="Play generated users into the fleet. Default: unless there is content.",
        ),
    ] = None,
    policy: opt.Policy = None,
    site: opt.Site = None,
    broker: Annotated[
        str | None, opt.setting("broker", "Use this broker, and start none.", "URL", "Fleet")
    ] = None,
    ca_file: Annotated[
        Path | None, opt.setting("ca-file", "The authority of that broker.", "FILE", "Fleet")
    ] = None,
    tls_cert: Annotated[
        Path | None, _security("tls-cert", "Serve HTTPS with this certificate.", "FILE")
    ] = None,
    tls_key: Annotated[Path | None, _security("tls-key", "The certificate's key.", "FILE")] = None,
    tls_ca: Annotated[
        Path | None,
        _security("tls-ca", "A private authority, of that certificate or the web server.", "FILE"),
    ] = None,
    signed_links: Annotated[
        bool | None, _security("signed-links", "Serve content only to those who have a link.")
    ] = None,
    forget: Annotated[
        list[str] | None,
        typer.Option(metavar="OPTION", help="Drop an option of an earlier run, such as content."),
    ] = None,
) -> None:
    """Write a Docker Compose project for a scenario, with credentials and ACLs.

    Run again on the same folder, it keeps its options, its passwords and each helper's container.
    """
    from cellcache.delivery.content import is_url
    from cellcache.deploy import report
    from cellcache.deploy.layout import arrange
    from cellcache.deploy.options import DeployOptions
    from cellcache.deploy.project import write_project
    from cellcache.deploy.record import recall
    from cellcache.inputs.loading import load

    loaded, before = load(scenario), recall(out)
    helpers = [helper.id for helper in loaded.helpers]
    earlier = before.options if before else DeployOptions()
    given = {
        "site": site,
        "per_container": per_container,
        "remote": remote or None,
        "content": str(Path(content).resolve()) if content and not is_url(content) else content,
        "content_port": content_port,
        "policy": policy,
        "replay": replay,
        "broker": broker,
        "ca_file": ca_file and ca_file.absolute(),
        "domain": domain,
        "tls_cert": tls_cert and tls_cert.absolute(),  # not resolved: renewal may move a link
        "tls_key": tls_key and tls_key.absolute(),
        "tls_ca": tls_ca and tls_ca.absolute(),
        "signed_links": signed_links or None,
    }
    still_listed = {"remote": [helper for helper in earlier.remote if helper in helpers]}
    options = earlier.changed(still_listed).changed(given, forget or ())
    deployment = arrange(helpers, options, before)
    write_project(out, loaded, deployment, is_new=before is None)
    if content_port and not options.content:
        log.warning("--content-port has no effect without --content")
    for warning in report.warnings(deployment, before):
        log.warning("%s", warning)
    stdout.print("\n".join(report.lines(out, deployment)), soft_wrap=True)
