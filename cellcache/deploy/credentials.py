"""A project's `secrets` folder: one folder for each service, with its logins and no others.

Only its owner can enter `secrets`. A container is given the folder below it, whose files all can
read, so the container's user does not have to be the owner.
"""

import hashlib
import json
import secrets
from base64 import b64encode
from pathlib import Path

from pydantic import Field

from cellcache.config.documents import Document, Model
from cellcache.deploy.acl import Account, acl_file
from cellcache.deploy.files import make_folder, write
from cellcache.deploy.layout import Deployment

# Mosquitto's own default. Passwords are 192 random bits, so stretching would add nothing, and
# the broker's one thread checks a whole fleet's passwords after a restart.
_ITERATIONS = 101
_LINK_KEY = "links"  # its name in the vault; every username has an @


class Secret(Model):
    password: str = Field(default_factory=lambda: secrets.token_hex(24), min_length=1, repr=False)
    salt: str = Field(default_factory=lambda: secrets.token_hex(12), pattern="^[0-9a-f]{24}$")

    def hashed(self) -> str:
        """Return the password as `mosquitto_passwd` stores it: PBKDF2 with SHA-512."""
        salt = bytes.fromhex(self.salt)
        digest = hashlib.pbkdf2_hmac("sha512", self.password.encode(), salt, _ITERATIONS)
        return f"$7${_ITERATIONS}${b64encode(salt).decode()}${b64encode(digest).decode()}"


class Vault(Document):
    """Every password that a project has ever issued, by username. The other files follow it."""

    users: dict[str, Secret] = {}


def write_secrets(folder: Path, deployment: Deployment) -> None:
    """Write the logins of every service, the key of links, and the broker's passwords and ACLs."""
    site = deployment.options.site
    roles = [Account(site, role) for role in deployment.roles]
    groups = {
        name: [Account(site, "helper", helper) for helper in helpers]
        for name, helpers in (deployment.local | deployment.remote).items()
    }
    accounts = [*roles, *(account for group in groups.values() for account in group)]
    probe = Account(site, "health").username  # logs in, and has no topics
    usernames = [probe, *(account.username for account in accounts)]
    link_key = [_LINK_KEY] if deployment.with_link_key else []

    make_folder(folder, 0o700)
    (folder / ".gitignore").write_text("*\n")
    issued = _issue(folder / "vault" / "passwords.json", usernames + link_key)
    for account in roles:
        write(folder / account.role / "password", issued[account.username].password + "\n")
    for name, group in groups.items():
        logins = {
            a.helper: {"username": a.username, "password": issued[a.username].password}
            for a in group
        }
        write(folder / name / "logins.json", json.dumps(logins, indent=2) + "\n")
    for name in deployment.with_link_key:
        write(folder / name / "link.key", issued[_LINK_KEY].password + "\n")
    broker = folder / "broker"
    # The ACLs come first: a running broker must never know a login without its rights.
    write(broker / "acl", acl_file(accounts))
    write(broker / "passwords", "".join(f"{name}:{issued[name].hashed()}\n" for name in usernames))
    # Default options of the broker's health check, which keep the password off its command line.
    write(broker / "mosquitto_sub", f"-u {probe}\n-P {issued[probe].password}\n")


def _issue(path: Path, usernames: list[str]) -> dict[str, Secret]:
    known = Vault.read(path).users if path.exists() else {}
    users = known | {name: Secret() for name in usernames if name not in known}
    write(path, Vault(users=users).model_dump_json(indent=2) + "\n")
    return users
