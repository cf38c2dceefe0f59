"""A project's `.env`, from which Compose fills in the variables of `compose.yaml`."""

import re
import secrets
from pathlib import Path

from cellcache.config.documents import replacing

PASSWORD = "CELLCACHE_DASHBOARD_PASSWORD"


def write_dotenv(path: Path, compose_text: str, *, is_new: bool) -> None:
    """Write the file if there is none, and give a new project's dashboard a password.

    A project that is already in use gets none: it would lock out whatever reads the dashboard.
    """
    if path.exists():
        text = path.read_bytes()
    else:
        names = dict.fromkeys(re.findall(r"(?<!\$)\$\{(\w+):-", compose_text))
        lines = "".join(f"#{name}=\n" for name in names if not (is_new and name == PASSWORD))
        text = f"# Settings of this fleet. Empty ones take their defaults.\n{lines}".encode()
    if is_new and not has_password(path):
        text = text.rstrip(b"\n") + f"\n{PASSWORD}={secrets.token_hex(16)}\n".encode()
    elif path.exists():
        return
    with replacing(path) as file:
        Path(file.name).chmod(0o600)
        file.write(text)


def has_password(path: Path) -> bool:
    pattern = rf"^(export +)?{PASSWORD} *= *\S".encode()
    return path.exists() and bool(re.search(pattern, path.read_bytes(), re.MULTILINE))
