"""Scenarios that people write: TOML, with units, defaults and pointers to other files."""

import glob
import re
import tomllib
from pathlib import Path
from typing import Any, Self

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from cellcache.config import limits
from cellcache.config.documents import Document, Model, read_text
from cellcache.config.errors import InputError, explain
from cellcache.config.scenario import File, Scenario
from cellcache.config.units import Size, SizeOrShare, bytes_of, parse_share
from cellcache.inputs.demand.catalogue import LearnedCatalogue, numbered

# tomllib's time and memory grow with the square of a key's parts.
_DEEP_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+)"""
    + f"{{{limits.MAX_KEY_PARTS}}}"
)


class _MadeUp(Model):
    """Equal files f1, f2, ... with a Zipf-Mandelbrot popularity."""

    files: int = Field(100, ge=1, le=limits.MAX_FILES)
    file_size: Size = Field(30_000_000, ge=1)
    zipf_shape: float = Field(1, ge=0)
    zipf_shift: float = Field(10, ge=0)


class _Defaults(Model):
    """For helpers that do not give their own."""

    cache: SizeOrShare | None = None
    slot_bytes: Size | None = None
    bandwidth: Size | None = None


class _Sources(Model):
    """The arguments of `learn`, with paths that start from the scenario's folder."""

    model_config = ConfigDict(extra="allow")

    traces: list[str] | str = []
    sites: str | None = None
    users: str | None = None
    requests: list[str] | str = []
    content: str | None = None


class _TomlScenario(Document):
    """What TOML adds to a scenario. The other fields pass through, to be checked there."""

    model_config = ConfigDict(extra="allow")

    learn: _Sources | None = None
    catalogue: _MadeUp | None = None
    defaults: _Defaults | None = None
    files: list[File] | None = None
    helpers: list[dict[str, Any]] = []

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.learn and (self.catalogue or self.defaults or self.files):
            raise ValueError("with [learn], the catalogue and the defaults are keys of that table")
        if self.catalogue and self.files:
            raise ValueError("give [catalogue] or files, not both")
        return self


def read_toml(path: Path) -> Scenario:
    """Read and check a TOML scenario, and any files that it points at."""
    text = re.sub(r"\r\n?", "\n", read_text(path))
    if _DEEP_KEY.search(text):
        raise InputError(f"{path}: nested too deeply")
    try:
        toml = _TomlScenario.model_validate(tomllib.loads(text))
        return Scenario.model_validate(_fields(toml, path.parent))
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _fields(toml: _TomlScenario, folder: Path) -> dict[str, Any]:
    fields: dict[str, Any]
    if toml.learn:
        fields = _learned(toml.learn, folder).model_dump(exclude_none=True)
        fields["helpers"] = _amended(fields["helpers"], toml.helpers)
    else:
        defaults = toml.defaults.model_dump(exclude_none=True) if toml.defaults else {}
        fields = {"helpers": [defaults | helper for helper in toml.helpers]}
        if made := toml.catalogue:
            sizes = numbered(made.files, made.file_size)
            fields |= LearnedCatalogue.ranked(sizes, made.zipf_shape, made.zipf_shift).fields()
        elif toml.files:
            fields["files"] = toml.files
    fields |= toml.model_extra or {}

    files = TypeAdapter(list[File]).validate_python(fields.get("files", []))
    whole = sum(file.size for file in files)
    for helper in fields["helpers"]:
        if _is_share(helper.get("cache")):
            helper["cache"] = bytes_of(helper["cache"], whole)
    if _is_share(fields.get("pinned_share")):
        fields["pinned_share"] = parse_share(fields["pinned_share"])
    return fields


def _is_share(value: object) -> bool:
    return isinstance(value, str) and parse_share(value) is not None


def _learned(sources: _Sources, folder: Path) -> Scenario:
    from cellcache.inputs.learning import learn  # polars loads only for those who need it

    def found(patterns: list[str] | str) -> list[Path]:
        paths = []
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            matches = sorted(glob.glob(pattern, root_dir=folder))  # noqa: PTH207 (may be absolute)
            is_literal = (folder / pattern).exists() or not matches
            paths += [folder / name for name in ([pattern] if is_literal else matches)]
        return paths

    return learn(
        *found(sources.traces),
        sites=folder / sources.sites if sources.sites else None,
        users=folder / sources.users if sources.users else None,
        requests=found(sources.requests),
        content=folder / sources.content if sources.content else None,
        **sources.model_extra or {},
    )


def _amended(learned: list[dict[str, Any]], changes: list[dict[str, Any]]) -> list[dict[str, Any]]:
    helpers = {helper["id"]: helper for helper in learned}
    for change in changes:
        name = change.get("id")
        if not isinstance(name, str) or name not in helpers:
            raise ValueError(f"helpers: the files of [learn] name no helper {name!r}")
        helpers[name] |= change
    return list(helpers.values())
