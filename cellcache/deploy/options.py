"""The options of `cellcache deploy`, which a project keeps from one run to the next."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from cellcache.config.documents import Model, from_options
from cellcache.config.errors import InputError
from cellcache.config.settings import Connection, Operation
from cellcache.delivery.content import check_url, is_url


class DeployOptions(Model):
    """Each field is the option of that name. A relative path starts at the project's folder."""

    site: str = "default"
    per_container: int | None = None
    remote: list[str] = []
    content: str | None = None
    """The absolute path of a folder, or the URL of a web server."""
    content_port: int = 8100
    policy: str | None = None
    replay: bool | None = None
    broker: str | None = None
    ca_file: Path | None = None
    domain: str = Field("localhost", pattern=r"^([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)*[a-z][a-z0-9-]*$")
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_ca: Path | None = None
    signed_links: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in ("per_container", "content_port"):
            if (number := getattr(self, name)) is not None and number < 1:
                raise ValueError(f"{flag(name)}: it must be at least 1")
        connection = Connection.given(broker=self.broker, site=self.site)
        Operation.given(policy=self.policy)
        if self.ca_file and not connection.uses_tls:
            raise ValueError("--ca-file needs --broker mqtts://HOST:PORT")
        if bool(self.tls_cert) != bool(self.tls_key):
            raise ValueError("--tls-cert and --tls-key go together")
        if self.signed_links and not self.content:
            raise ValueError("--signed-links needs --content")
        if self.content_url:
            check_url(self.content_url)
        return self

    @property
    def content_url(self) -> str | None:
        return self.content if self.content and is_url(self.content) else None

    @property
    def content_folder(self) -> Path | None:
        return Path(self.content) if self.content and not self.content_url else None

    def changed(self, given: dict[str, Any], forget: Collection[str] = ()) -> Self:
        """Return these options, less those to forget, and with those given that are not None."""
        names = {flag(name).removeprefix("--"): name for name in type(self).model_fields}
        if unknown := set(forget) - names.keys():
            raise InputError(f"--forget: {min(unknown)!r} is not one of {', '.join(names)}")
        kept = self.model_dump(exclude={names[option] for option in forget})
        return from_options(type(self), kept | {k: v for k, v in given.items() if v is not None})

    def words(self) -> list[str]:
        """Return the words of a command line that gives these options."""
        words = []
        for name, value in self.model_dump(exclude_defaults=True).items():
            if isinstance(value, bool):
                words.append(flag(name if value else f"no_{name}"))
            else:
                for each in value if isinstance(value, list) else [value]:
                    words += [flag(name), str(each)]
        return words


def flag(field: str) -> str:
    return "--" + field.replace("_", "-")
