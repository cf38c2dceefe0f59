"""Reading and writing the JSON documents that users keep: scenarios, plans and state."""

import gc
import gzip
import json
import os
import secrets
import shutil
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, ClassVar, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from cellcache.config.errors import InputError, explain
from cellcache.config.limits import FREE_EXPANSION_BYTES, MAX_DOCUMENT_BYTES, MAX_EXPANSION

StrPath = str | os.PathLike[str]
M = TypeVar("M", bound=BaseModel)

_TABLES = {".csv", ".tsv", ".txt", ".log", ".jsonl", ".xlsx", ".parquet"}


class Model(BaseModel):
    """An immutable record that refuses unknown fields, since those are usually misspelt."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Document(Model):
    """A model that is stored as a JSON file with a format version."""

    FORMATS: ClassVar[tuple[int, ...]] = (1,)
    """The versions that can be read."""
    CURE: ClassVar[str] = ""
    """What to tell a user who gives a table or a log in the place of this document."""

    format: int = 1

    @model_validator(mode="before")
    @classmethod
    def _known_format(cls, data: Any) -> Any:
        # Before the fields, because a later format may have fields that this one lacks.
        if isinstance(data, dict) and data.get("format", 1) not in cls.FORMATS:
            known = " and ".join(f"format {version}" for version in cls.FORMATS)
            raise ValueError(
                f"format {data['format']!r} is unknown: this version of cellcache reads {known}"
            )
        return data

    @classmethod
    def read(cls, path: StrPath) -> Self:
        """Read and check a JSON file.

        Args:
            path: The file. It may be gzipped, and in UTF-8, UTF-16 or UTF-32.

        Returns:
            The document, in whichever known format the file has.

        Raises:
            InputError: The file cannot be read, is past a limit, or has a wrong field. The
                message names the file and the cause.
        """
        try:
            with _without_collection():
                return cls.model_validate(_read_json(Path(path)))
        except ValidationError as error:
            raise InputError(f"{path}: {explain(error)}") from None
        except InputError:
            if (
                cls.CURE
                and _TABLES & set(Path(str(path).lower()).suffixes)
                and Path(path).is_file()
            ):
                raise InputError(f"{path}: this is a table or a log, {cls.CURE}") from None
            raise

    def save(self, path: StrPath) -> None:
        """Write the document as JSON. An old file is replaced only once the new one is whole.

        Args:
            path: The file. It is gzipped if its name ends in `.gz`.

        Raises:
            InputError: The file cannot be written, or its name ends in `.toml`.
        """
        if Path(path).suffix.lower() == ".toml":
            raise InputError(f"{path}: cellcache writes JSON, so end the name in .json")
        data = self.model_dump_json(exclude_none=True).encode() + b"\n"
        with replacing(path) as file:
            file.write(gzip.compress(data, mtime=0) if Path(path).suffix == ".gz" else data)


def from_options(kind: type[M], options: dict[str, Any]) -> M:
    """Build a model from a user's options, of which those that are None were not given."""
    try:
        return kind(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        raise InputError(explain(error)) from None


@contextmanager
def replacing(path: StrPath) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is whole and on disk."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".cellcache-{secrets.token_hex(6)}.part"
    try:
        if Path(path).exists() and not target.is_file():  # a device or pipe must not be replaced
            with Path(path).open("wb") as file:
                yield file
            return
        try:
            with draft.open("x+b") as file:
                with suppress(OSError):  # a file that was private stays so
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from None


def read_chunks(path: StrPath, size: int) -> Iterator[bytes]:
    """Yield a file's bytes, `size` at a time, expanding it if it is gzipped."""
    try:
        with Path(path).open("rb") as stored:
            is_packed = stored.peek(2).startswith(b"\x1f\x8b")
            file = gzip.GzipFile(fileobj=stored) if is_packed else stored
            while chunk := file.read(size):
                if is_packed and stored.seekable():
                    check_expansion(path, stored.tell(), file.tell())
                yield chunk
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip file is cut short or damaged: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def check_expansion(path: StrPath, stored: int, expanded: int) -> None:
    """Refuse a compressed file that grows as no real one does."""
    if expanded > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * stored):
        raise InputError(
            f"{path}: it expands past the limit of {MAX_EXPANSION} times its size; "
            "if it is sound, expand it first"
        )


def read_text(path: StrPath) -> str:
    """Return the text of a document in any Unicode encoding, up to the limit on its size."""
    data = bytearray()
    for chunk in read_chunks(path, 2**20):
        data += chunk
        if len(data) > MAX_DOCUMENT_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_DOCUMENT_BYTES >> 20} MiB")
    if not data:
        raise InputError(f"{path}: the file is empty")
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would go over a million new files again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _read_json(path: Path) -> Any:
    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key!r} appears twice in one object")
    return mapping
