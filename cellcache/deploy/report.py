"""What `deploy` tells its user. No secret is ever printed, only the file that holds it."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

from cellcache.deploy.dotenv import PASSWORD, has_password
from cellcache.deploy.layout import Deployment


def warnings(now: Deployment, before: Deployment | None) -> Iterator[str]:
    """Yield what is allowed, but is likely to surprise once the containers run."""
    for url in filter(None, (now.options.broker, now.options.content_url)):
        if urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1"):
            yield f"inside a container, {url} is that container itself"
    if now.options.tls_cert and now.options.content and now.options.domain == "localhost":
        yield "no client accepts a certificate for *.localhost: give --domain"
    homes = {h: name for name, group in (before.local if before else {}).items() for h in group}
    moved = [h for name, group in now.local.items() for h in group if homes.get(h, name) != name]
    if moved:
        yield f"{len(moved)} of {len(homes)} helpers change container, and start with empty caches"


def lines(out: Path, deployment: Deployment) -> Iterator[str]:
    """Yield what was written into the folder `out`, and what to do next."""
    options = deployment.options
    yield f"Wrote {out / 'compose.yaml'}. Containers of helpers: {len(deployment.local)}."
    if words := options.words():
        yield f"Options, kept for the next run: {shlex.join(words)}"
    for name, [helper] in deployment.remote.items():
        yield f"The login of helper {helper!r} is {out / 'secrets' / name / 'logins.json'}"
    if options.broker:
        yield f"Give {options.broker} the files acl and passwords in {out / 'secrets' / 'broker'}"
    if options.content:
        yield f"The origin will serve {deployment.address('origin')}/files/PATH"
    if has_password(out / ".env"):
        yield f"The dashboard's password is {PASSWORD} in {out / '.env'}"
    else:
        yield f"The dashboard has no password. To give it one, set {PASSWORD} in {out / '.env'}"
    yield f"Start it with: cd {shlex.quote(str(out))} && docker compose up --build"
