"""The settings that the origin, the helpers and their clients share."""

import logging
import ssl
from functools import lru_cache
from pathlib import Path
from typing import Self

from pydantic import SecretStr, model_validator

from cellcache.config.documents import read_text
from cellcache.config.errors import InputError
from cellcache.config.settings import Settings
from cellcache.config.units import Size

log = logging.getLogger(__name__)

SHORTEST_KEY = 16


class Serving(Settings):
    """How files are served and asked for."""

    tls_cert: Path | None = None
    """Serve HTTPS with this certificate chain, in PEM."""
    tls_key: Path | None = None
    """Its private key, unless that is in the same file."""
    tls_ca: Path | None = None
    """An authority to trust beside the system's, when asking a server."""
    link_key: SecretStr | None = None
    """Give files only for links that are signed with this."""
    link_key_file: Path | None = None
    """A file that holds the key of signed links."""
    access_log: str | None = None
    """The file for the access log, or `off`. By default it is in the state folder."""
    origin_cache: Size = 10**10
    """How much the origin keeps of a web server's files."""

    @model_validator(mode="after")
    def _nothing_unused(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("CELLCACHE_TLS_KEY is set, but CELLCACHE_TLS_CERT is not")
        return self

    def tls(self) -> ssl.SSLContext | None:
        """Return what a server needs for HTTPS, if it has a certificate.

        Each handshake looks at the files, so a renewed certificate needs no restart.
        """
        if (cert := self.tls_cert) is None:
            return None
        files = (cert, self.tls_key or cert)
        context = latest = _server_context(*files)

        @lru_cache(maxsize=1)
        def load(_stamps: tuple[int, ...]) -> ssl.SSLContext:
            nonlocal latest
            try:
                latest = _server_context(*files)
            except InputError as error:
                log.warning("keeping the earlier certificate: %s", error)
            return latest

        def choose(connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
            connection.context = load(tuple(f.stat().st_ctime_ns for f in files if f.exists()))

        context.sni_callback = choose
        return context

    def trust(self) -> ssl.SSLContext | bool:
        """Return what a client checks servers with. `True` stands for the system's authorities."""
        if self.tls_ca is None:
            return True
        context = ssl.create_default_context()
        try:
            context.load_verify_locations(self.tls_ca)
        except OSError as error:
            raise InputError(f"cannot load the authority in {self.tls_ca}: {error}") from None
        return context

    def key(self) -> bytes | None:
        """Return the key of signed links, from the environment or its file."""
        if self.link_key is not None:
            key = self.link_key.get_secret_value()
        elif self.link_key_file is not None:
            key = read_text(self.link_key_file).strip()
        else:
            return None
        if len(key) < SHORTEST_KEY:
            raise InputError(
                f"the link key needs {SHORTEST_KEY} characters or more, or it could be guessed: "
                "make one with `openssl rand -hex 32`"
            )
        return key.encode()


def _server_context(cert: Path, key: Path) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InputError(f"cannot load the certificate {cert} and the key {key}: {error}") from None
    return context
