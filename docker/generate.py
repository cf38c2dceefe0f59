"""Write this folder's files from the code of `cellcache deploy`: `python docker/generate.py`."""

from pathlib import Path

from cellcache import load
from cellcache.deploy.compose import CONFIG, CONTENT, SECRETS, STATE, compose
from cellcache.deploy.image import TEMPLATES
from cellcache.deploy.layout import arrange
from cellcache.deploy.options import DeployOptions
from cellcache.deploy.yaml_text import MERGE, to_yaml

HERE = Path(__file__).parent
SCENARIO = "campus.toml"
BUILD = {"context": "..", "dockerfile": "docker/Dockerfile"}

HEADER = f"""\
# The fleet of config/{SCENARIO}: run `docker compose up` here, and open http://127.0.0.1:8080.
# Written by generate.py. For a scenario of your own, use `cellcache deploy`.
"""
CONTENT_HEADER = """\
# Adds the origin, and makes helpers serve real bytes. The folder holds the scenario's files:
#   CELLCACHE_CONTENT=/tmp/videos docker compose -f compose.yaml -f compose.content.yaml up --build
# Written by generate.py.
"""
COPIED = "# Copied by generate.py from cellcache/deploy, which installed packages need.\n\n"


def example(deployment):
    """Return what `deploy` writes, but with its secrets in volumes that a first service fills."""
    document = compose(deployment, BUILD, SCENARIO, "3.11")
    build = document["x-cellcache"]["build"]
    services = document["services"]
    folders = {f"{name}-secrets": f"{STATE}/secrets/{name}" for name in ("vault", *services)}
    for name, service in services.items():
        sources = {
            f"./config:{CONFIG}:ro": f"../config:{CONFIG}:ro",
            f"./secrets/{name}:{SECRETS}:ro": f"{name}-secrets:{SECRETS}:ro",
        }
        service["volumes"] = [sources.get(str(mount), mount) for mount in service["volumes"]]
        service["depends_on"] = {"init": {"condition": "service_completed_successfully"}}
    init = {
        MERGE: document["x-cellcache"],
        "build": build | {"args": build["args"] | {"MOUNT_POINTS": " ".join(folders.values())}},
        "command": ["cellcache", "deploy", f"{CONFIG}/{SCENARIO}", "--out", STATE],
        "volumes": [f"../config:{CONFIG}:ro", *map(":".join, folders.items())],
        "restart": "no",
        "read_only": False,
        "network_mode": "none",
    }
    if deployment.options.content:
        content = services["origin"]["volumes"][-1]
        content["source"] = "${CELLCACHE_CONTENT:?name the folder of the files}"
        init["volumes"].append(content)
        init["environment"] = {"CELLCACHE_CONTENT": CONTENT, "CELLCACHE_REPLAY": "true"}
    document["services"] = {"init": init, **services}
    document["volumes"] |= {volume: {} for volume in folders}
    return document


def additions(before, after):
    """Return what Compose must merge into `before` to get `after`."""
    if isinstance(before, list):
        return [item for item in after if item not in before]
    if isinstance(before, dict):
        return {k: additions(before.get(k), v) for k, v in after.items() if before.get(k) != v}
    return after


def files():
    helpers = [helper.id for helper in load(HERE.parent / "config" / SCENARIO).helpers]
    plain = example(arrange(helpers, DeployOptions()))
    delivering = example(arrange(helpers, DeployOptions(content=CONTENT, replay=True)))
    return {
        "compose.yaml": HEADER + to_yaml(plain),
        "compose.content.yaml": CONTENT_HEADER + to_yaml(additions(plain, delivering)),
        "Dockerfile": COPIED + (TEMPLATES / "Dockerfile").read_text(),
        "mosquitto/mosquitto.conf": COPIED + (TEMPLATES / "mosquitto.conf").read_text(),
        "mosquitto/reload.sh": COPIED + (TEMPLATES / "reload.sh").read_text(),
    }


if __name__ == "__main__":
    for name, text in files().items():
        (HERE / name).write_text(text)
