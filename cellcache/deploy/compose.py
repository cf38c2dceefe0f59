"""The compose file of a layout, as plain data."""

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
    "helper": ["heartbeat"],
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


def compose(layout: Deployment, build: dict[str, Any], scenario: str) -> dict[str, Any]:
    """Return the compose file. `scenario` is the name of a file in the project's `config`."""
    services = {} if layout.broker else {"broker": _broker(layout)}
    services |= {role: _service(layout, role, role) for role in layout.roles}
    for name, helpers in layout.local.items():
        services[name] = _service(layout, name, "helper")
        services[name]["command"] += [f"--id={literal(helper)}" for helper in helpers]

    stateful = [name for name in ("coordinator", "origin", *layout.local) if name in services]
    for name in stateful:
        services[name]["environment"]["CELLCACHE_SCENARIO"] = f"{CONFIG}/{scenario}"
        services[name]["environment"]["CELLCACHE_STATE"] = STATE
        services[name]["volumes"].append(f"{name}-state:{STATE}")
    services["dashboard"]["environment"] |= {"CELLCACHE_HOST": "0.0.0.0", "CELLCACHE_PORT": "8080"}
    services["dashboard"]["ports"] = ["127.0.0.1:${CELLCACHE_DASHBOARD_PORT:-8080}:8080"]
    # Started only by `docker compose run`, for commands such as `drain`.
    services["operator"] |= {"command": ["cellcache", "watch"], "profiles": ["operator"]}
    services["operator"]["restart"] = "no"
    del services["operator"]["healthcheck"]
    if layout.content:
        _deliver(layout, services)

    # Each service names the build, so that no image is looked for in a registry. They share layers.
    base = Anchored(build=build, **_EVERY_CONTAINER)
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


def _service(layout: Deployment, name: str, role: str) -> Service:
    settings = {"broker": layout.broker or "mqtt://broker:1883", "site": layout.site}
    if layout.ca_file:
        settings["ca_file"] = f"{CONFIG}/ca.pem"
    if role == "helper":
        settings["logins_file"] = f"{SECRETS}/logins.json"
    else:
        settings["username"] = Account(layout.site, role).username
        settings["password_file"] = f"{SECRETS}/password"
    environment = {variable(key): literal(value) for key, value in settings.items()}
    environment |= {key: f"${{{key}:-}}" for key in map(variable, TUNABLE.get(role, ()))}
    # No `depends_on`: services start in any order, and wait for the broker by themselves.
    return {
        "command": ["cellcache", role],
        "environment": environment,
        "volumes": [f"./config:{CONFIG}:ro", f"./secrets/{name}:{SECRETS}:ro"],
        "healthcheck": _healthcheck("cellcache", "health", role),
    }


def _broker(layout: Deployment) -> Service:
    helpers = sum(map(len, (layout.local | layout.remote).values()))
    return {
        "image": "eclipse-mosquitto:2.0",
        **_EVERY_CONTAINER,
        "user": "1883:1883",
        "command": ["mosquitto", "-c", "/mosquitto/config/mosquitto.conf"],
        "environment": {"XDG_CONFIG_HOME": SECRETS},  # where mosquitto_sub finds its login
        "volumes": ["./mosquitto:/mosquitto/config:ro", f"./secrets/broker:{SECRETS}:ro"],
        "ports": ["127.0.0.1:${CELLCACHE_BROKER_PORT:-1883}:1883"],
        "ulimits": {"nofile": 2 * helpers + 1024},  # a helper's connection, and its health check's
        "healthcheck": _healthcheck("mosquitto_sub", "-p", "1883", "-t", "health", "-E"),
    }


def _deliver(layout: Deployment, services: dict[str, Service]) -> None:
    """Add the HTTP servers of the origin and the helpers."""
    for port, name in enumerate(["origin", *layout.local], start=layout.content_port):
        # One address must serve containers and the host alike. To containers this name is an
        # alias, and to the host it is loopback (RFC 6761), where the same port is published.
        host = f"{name}.localhost"
        listen = {"host": "0.0.0.0", "port": str(port), "content": CONTENT}
        settings = listen if name == "origin" else {"serve": f"0.0.0.0:{port}"}
        settings["address"] = f"http://{host}:{port}"
        services[name]["environment"] |= {variable(key): value for key, value in settings.items()}
        services[name]["ports"] = [f"127.0.0.1:{port}:{port}"]
        services[name]["networks"] = {"default": {"aliases": [host]}}
    source = literal(str(layout.content))
    services["origin"]["volumes"].append(
        {"type": "bind", "source": source, "target": CONTENT, "read_only": True}
    )


def _healthcheck(*command: str) -> dict[str, Any]:
    return {"test": ["CMD", *command], "interval": "60s", "timeout": "30s", "start_period": "60s"}
