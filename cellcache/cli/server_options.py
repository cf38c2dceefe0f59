"""Options that the origin and the helpers' server share."""

from pathlib import Path
from typing import Annotated

from cellcache.cli.options import setting

TlsCert = Annotated[
    Path | None, setting("tls-cert", "Serve HTTPS with this certificate chain.", "FILE", "Server")
]
TlsKey = Annotated[Path | None, setting("tls-key", "Its private key.", "FILE", "Server")]
AccessLog = Annotated[
    str | None,
    setting("access-log", "Log requests here. Default: in the state folder.", "FILE|off", "Server"),
]
