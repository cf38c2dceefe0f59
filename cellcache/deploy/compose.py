"""The compose file of a deployment, as plain data.

A service's description must not depend on the other helpers. If it did, Compose would replace
its container whenever one is added.
"""

import math
from typing import Any

from cellcache.config.settings import Operation
from cellcache.deploy.acl import Account
from cellcache.deploy.layout import Deployment
from cellcache.deploy.yaml_text import MERGE, Anchored

Service = dict[str, Any]

# Folders inside the containers.
CONFIG = "/etc/cellcache"
CONTENT = "/srv/content"
SECRETS = "/run/secrets"
STATE = "/var/lib/cellcache"

TUNABLE = {
    "coordinator": [
        *(name for name in Operation.model_fields if name != "state"),
        *("storage", "routing", "time_limit", "seed"),
    ],
    "helper": ["heartbeat", "access_log"],
    "origin": ["heartbeat", "access_log", "origin_cache"],
    "replay": ["speed", "downloads", "shift_every"],
}
"""The settings that each role takes from the environment of `docker compose`, or from `.env`."""

_EVERY_CONTAINER = {
    "restart": "unless-stopped",
    "read_only": True,
    "tmpfs": ["/tmp"],
    "cap_drop": ["ALL"],
    "security_opt": ["no-new-privileges:true"],
    "logging": {"driver": "local"},  # unlike the default, it rotates
}


def compose(
    deployment: Deployment, build: dict[str, Any], scenario: str, python: str
) -> dict[str, Any]:
    """Return the compose file.

    `scenario` is the name of a file in the project's `config`, and `python` a version, as "3.11".
    """
    services = {} if deployment.options.broker else {"broker": _broker(deployment)}
    services |= {role: _service(deployment, role, role) for role in deployment.roles}
    for name, helpers in deployment.local.items():
        services[name] = _service(deployment, name, "helper")
        services[name]["command"] += [f"--id={literal(helper)}" for helper in helpers]

    stateful = [name for name in ("coordinator", "origin", *deployment.local) if name in services]
    for name in stateful:
        _set(services[name], scenario=f"{CONFIG}/{scenario}", state=STATE)
        services[name]["volumes"].append(f"{name}-state:{STATE}")
    _set(services["coordinator"], policy=_tunable("policy", deployment.options.policy or ""))
    services["coordinator"]["environment"]["TZ"] = "${TZ:-UTC}"  # the hours for fills are local
    _publish_dashboard(deployment, services["dashboard"])
    # Started only by `docker compose run`, for commands such as `drain`.
    services["operator"] |= {"command": ["cellcache", "watch"], "profiles": ["operator"]}
    services["operator"]["restart"] = "no"
    del services["operator"]["healthcheck"]
    if deployment.options.content:
        _deliver(deployment, services)
    for name in deployment.with_certificate & services.keys():
        _set(services[name], tls_cert=f"{SECRETS}/server.pem", tls_key=f"{SECRETS}/server.key")
    for name in deployment.with_link_key & services.keys():
        _set(services[name], link_key_file=f"{SECRETS}/link.key")

    # Each service names the build, so that no image is looked for in a registry. They share layers.
    arguments = {"PYTHON_IMAGE": _tunable("python_image", f"python:{python}-slim")}
    base = Anchored(build=build | {"args": arguments}, **_EVERY_CONTAINER)
    return {
        "x-cellcache": base,
        "services": {
            name: service if "image" in service else {MERGE: base, **service}
            for name, service in services.items()
        },
        "volumes": {f"{name}-state": {} for name in stateful},
    }


def literal(text: str) -> str:
    """Keep Compose from reading `$` as the start of a variable."""
    return text.replace("$", "$$")


def variable(setting: str) -> str:
    return f"CELLCACHE_{setting.upper()}"


def _tunable(setting: str, default: str = "") -> str:
    return f"${{{variable(setting)}:-{default}}}"


def _set(service: Service, **settings: str) -> None:
    service["environment"] |= {variable(name): value for name, value in settings.items()}


def _service(deployment: Deployment, name: str, role: str) -> Service:
    options = deployment.options
    # No `depends_on`: services start in any order, and wait for the broker by themselves.
    service = {
        "command": ["cellcache", role],
        "environment": {},
        "volumes": [f"./config:{CONFIG}:ro", f"./secrets/{name}:{SECRETS}:ro"],
        "healthcheck": _healthcheck("cellcache", "health", role),
    }
    _set(
        service, broker=literal(options.broker or "mqtt://broker:1883"), site=literal(options.site)
    )
    if options.ca_file:
        _set(service, ca_file=f"{CONFIG}/ca.pem")
    if options.tls_ca:
        _set(service, tls_ca=f"{CONFIG}/tls-ca.pem")
    if role == "helper":
        _set(service, logins_file=f"{SECRETS}/logins.json")
    else:
        username = Account(options.site, role).username
        _set(service, username=literal(username), password_file=f"{SECRETS}/password")
    _set(service, **{setting: _tunable(setting) for setting in TUNABLE.get(role, ())})
    return service


def _broker(deployment: Deployment) -> Service:
    helpers = sum(map(len, (deployment.local | deployment.remote).values()))
    return {
        "image": _tunable("broker_image", "eclipse-mosquitto:2.0"),
        **_EVERY_CONTAINER,
        "user": "1883:1883",
        "entrypoint": ["sh", "/mosquitto/config/reload.sh"],
        "command": ["mosquitto", "-c", "/mosquitto/config/mosquitto.conf"],
        "environment": {"XDG_CONFIG_HOME": SECRETS},  # where mosquitto_sub finds its login
        "volumes": ["./mosquitto:/mosquitto/config:ro", f"./secrets/broker:{SECRETS}:ro"],
        "ports": [f"127.0.0.1:{_tunable('broker_port', '1883')}:1883"],
        # Each helper has a connection, and so has its health check. The limit grows in steps, and
        # is no higher than it must be: an engine refuses one above its own.
        "ulimits": {"nofile": 4096 * math.ceil((2 * helpers + 1024) / 4096)},
        "healthcheck": _healthcheck("mosquitto_sub", "-p", "1883", "-t", "health", "-E"),
    }


def _publish_dashboard(deployment: Deployment, dashboard: Service) -> None:
    # It must bind every interface of its container, so it is told the names that it may answer to.
    names = f"dashboard dashboard.{deployment.options.domain} {_tunable('allow_host')}"
    _set(dashboard, host="0.0.0.0", port="8080", allow_host=names)
    _set(dashboard, dashboard_password=_tunable("dashboard_password"))
    dashboard["ports"] = [f"127.0.0.1:{_tunable('dashboard_port', '8080')}:8080"]


def _deliver(deployment: Deployment, services: dict[str, Service]) -> None:
    """Add the HTTP servers of the origin and the helpers."""
    options = deployment.options
    for name, port in deployment.ports.items():
        service = services[name]
        if name == "origin":
            content = literal(options.content_url or CONTENT)
            _set(service, host="0.0.0.0", port=str(port), content=content)
        else:
            _set(service, serve=f"0.0.0.0:{port}")
        # One address must serve containers and users alike. To containers its name is an alias,
        # and to users it is the host, where the same port is published.
        _set(service, address=deployment.address(name))
        service["networks"] = {"default": {"aliases": [f"{name}.{options.domain}"]}}
        service["ports"] = [f"{_tunable('publish', '127.0.0.1')}:{port}:{port}"]
    if options.content_folder:
        source = literal(str(options.content_folder))
        services["origin"]["volumes"].append(
            {"type": "bind", "source": source, "target": CONTENT, "read_only": True}
        )


def _healthcheck(*command: str) -> dict[str, Any]:
    return {"test": ["CMD", *command], "interval": "60s", "timeout": "45s", "start_period": "60s"}
