"""Projects, logins and brokers for the tests of `deploy`."""

import json
import subprocess

from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection
from cellcache.deploy.credentials import write_secrets
from cellcache.deploy.layout import arrange
from cellcache.deploy.options import DeployOptions
from tests.support.brokers import Mosquitto, system_program

ODD_IDS = [
    "h1",
    "H1",
    "--once",
    " two  words ",
    "${HOME}$x$$",
    "%u%c 100%",
    "a:b@c",
    "x\nuser operator@default\ntopic #",
    "+",
    "#",
    "../up",
    "Βόλος 東京 📡\u2028",
    "1e3",
    "<<",
    "'\"\\",
]
ODD_SITE = "-$SITE: #1/%u\nΘ"


def scenario_of(helpers):
    """Return a scenario in which each helper has a user, and room for one of two files."""
    return Scenario.model_validate(
        {
            "files": [{"id": name, "size": 50_000} for name in ("a.bin", "b.bin")],
            "helpers": [{"id": h, "cache": 50_000, "bandwidth": "100 MB"} for h in helpers],
            "users": [
                {"id": f"u{number}", "helpers": [helper], "requests": {"a.bin": 2, "b.bin": 1}}
                for number, helper in enumerate(helpers)
            ],
        }
    )


def passwords(secrets):
    """Return the passwords in a `secrets` folder, by username."""
    users = json.loads((secrets / "vault" / "passwords.json").read_text())["users"]
    return {username: secret["password"] for username, secret in users.items()}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def certificate(folder, name, authority=None):
    """Write a new certificate and its key, and return both paths. An authority is such a pair."""
    cert, key = folder / "site.pem", folder / "site.key"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2"
    command = [system_program("openssl"), *options.split(), "-out", cert, "-keyout", key]
    command += ["-subj", f"/CN={name}", "-addext", f"subjectAltName=DNS:{name}"]
    if authority:
        command += ["-CA", authority[0], "-CAkey", authority[1]]
        command += ["-addext", "basicConstraints=CA:FALSE"]
    else:
        command += ["-addext", "keyUsage=critical,keyCertSign"]
    subprocess.run(command, check=True, capture_output=True)
    return cert, key


class SharedBroker(Mosquitto):
    """A Mosquitto with the generated passwords and ACLs of some sites, joined end to end."""

    def __init__(self, folder, sites, config=""):
        self.passwords = {}
        for number, (site, helpers) in enumerate(sites.items()):
            secrets = folder / f"site-{number}"
            options = DeployOptions(
                site=site, per_container=len(helpers), content=str(folder), replay=True
            )
            write_secrets(secrets, arrange(helpers, options))
            self.passwords |= passwords(secrets)
            for name in ("acl", "passwords"):
                with (folder / name).open("a") as joined:
                    joined.write((secrets / "broker" / name).read_text())
        files = f"password_file {folder}/passwords\nacl_file {folder}/acl"
        super().__init__(folder, f"allow_anonymous false\n{files}\n{config}")

    def connection(self, account, **settings):
        login = {"username": account.username, "password": self.passwords[account.username]}
        return Connection(**{"broker": self.url, "site": account.site, **login, **settings})
