"""How to plan, how to reach the broker, and how to pace a fleet."""

from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from pydantic import (
    Field,
    SecretStr,
    TypeAdapter,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

from cellcache.config.documents import Model, from_options
from cellcache.config.errors import InputError, explain
from cellcache.config.hours import Hours
from cellcache.config.units import Size

LIVE_POLICIES = ("plan", "guided", "prefetch")

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Settings(BaseSettings):
    """Each field that is not given comes from the environment, as `CELLCACHE_<FIELD>`."""

    model_config = SettingsConfigDict(
        env_prefix="CELLCACHE_",
        env_ignore_empty=True,
        frozen=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
    )

    @classmethod
    def given(cls, **values: Any) -> Self:
        """Build settings from options, of which those that are None were not given."""
        return from_options(cls, values)


class Login(Model):
    """A user of the broker."""

    username: str
    password: SecretStr | None = None


class Connection(Settings):
    """The broker, and the site's place on it."""

    broker: str = "mqtt://127.0.0.1:1883"
    site: str = Field("default", min_length=1)
    username: str | None = None
    """The login on the broker."""
    password: SecretStr | None = None
    """Its password. Child processes and `docker inspect` can see it here, so prefer the file."""
    password_file: Path | None = None
    """A file that holds the password."""
    logins_file: Path | None = None
    """JSON that gives each helper of a process its own username and password, by its id."""
    ca_file: Path | None = None
    """The authorities that may sign the broker's certificate; by default, the system's."""
    cert_file: Path | None = None
    """A client certificate for the broker."""
    key_file: Path | None = None
    """Its key, without a passphrase."""

    @field_validator("broker")
    @classmethod
    def _plain_url(cls, url: str) -> str:
        if "@" in url:  # never echoed: it holds a secret
            raise ValueError(
                "keep the login out of the URL: set CELLCACHE_USERNAME and CELLCACHE_PASSWORD"
            )
        parts = urlsplit(url)
        if parts.scheme not in _PORTS or not parts.hostname or parts.port == 0:
            raise ValueError(f"{url!r} is not like mqtt://HOST:PORT or mqtts://HOST:PORT")
        parts.hostname.encode("idna")
        return url

    @model_validator(mode="after")
    def _nothing_unused(self) -> Self:
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password is set, but CELLCACHE_USERNAME is not")
        if self.key_file and not self.cert_file:
            raise ValueError("CELLCACHE_KEY_FILE is set, but CELLCACHE_CERT_FILE is not")
        return self

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.broker)
        return parts.hostname or "", parts.port or _PORTS[parts.scheme]

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.broker).scheme == "mqtts"

    def secret(self) -> str | None:
        """Return the password, from the environment or its file."""
        if self.password is not None:
            return self.password.get_secret_value()
        return _read_secret(self.password_file).rstrip("\r\n") if self.password_file else None

    def logins(self) -> dict[str, Login]:
        """Return the helpers' own logins, by id."""
        if self.logins_file is None:
            return {}
        try:
            return TypeAdapter(dict[str, Login]).validate_json(_read_secret(self.logins_file))
        except ValidationError as error:
            raise InputError(f"{self.logins_file}: {explain(error)}") from None

    def for_helpers(self, ids: list[str]) -> list[Self]:
        """Return a connection for each helper, with its own login if there is a file of them."""
        if self.logins_file is None:
            return [self] * len(ids)
        logins = self.logins()
        if missing := set(ids) - logins.keys():
            raise InputError(f"{self.logins_file}: no login for helper {min(missing)!r}")
        return [self.model_copy(update=dict(logins[helper])) for helper in ids]


class Operation(Settings):
    """The pace of a fleet. Times are in seconds."""

    policy: str | None = None
    """What decides the caches' content. None is `guided` in front of a web server, else `plan`."""
    period: float = Field(60, gt=0)
    """From the start of one round to the next. Bandwidths and demand are for one period."""
    heartbeat: float = Field(10, gt=0)
    """Between a helper's status messages. After three missed ones it counts as offline."""
    patience: float = Field(10, gt=0)
    """How long a step of a round waits without any reply before it goes on."""
    memory: float = Field(5000, gt=0)
    """The number of moving users' requests after which older statistics have faded to 1/e."""
    budget: Size | None = None
    """The most bytes that one round may move into caches."""
    fill_hours: str | None = None
    """The hours of the coordinator's day in which files may be fetched ahead; by default, all."""
    min_gain: float = Field(0.01, ge=0)
    """The share of traffic that replacing all cached bytes must gain; less, for fewer bytes."""
    compact: bool = False
    """Plans, messages and state name bundles of files, where they would list every file."""
    state: Path | None = None
    """The folder that keeps statistics and allocations across restarts."""

    @field_validator("policy")
    @classmethod
    def _live_policy(cls, name: str | None) -> str | None:
        if name is not None and name not in LIVE_POLICIES:
            raise ValueError(
                f"a fleet cannot run {name!r}: choose from {', '.join(LIVE_POLICIES)}. "
                "Ordinary caches are for `cellcache simulate`"
            )
        return name

    @field_validator("fill_hours")
    @classmethod
    def _readable_hours(cls, text: str | None) -> str | None:
        if text is not None:
            Hours.parse(text)
        return text


def _read_secret(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not UTF-8 text") from None
