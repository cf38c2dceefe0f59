"""The files that a user's paths stand for, and their bytes: folders, zip archives, compression.

Nothing is unpacked to disk, and all that expands is held to the limit on expansion as it is read.
"""

import bz2
import gzip
import importlib
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path, PurePath
from typing import Any, Protocol, TypeAlias

from cellcache.config.documents import StrPath, check_expansion
from cellcache.config.errors import InputError
from cellcache.inputs.demand.catalogue import files_under


class DataFrame(Protocol):
    """Of pandas or polars."""

    @property
    def columns(self) -> Any: ...


Source: TypeAlias = StrPath | DataFrame

_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh[1-9](1AY|\x17rE)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[P-_]\*M\x18", lambda f: importlib.import_module(_ZSTD).open(f)),
}
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile)
_LITTER = re.compile(r"(?i)[.].*|~\$.*|thumbs\.db|desktop\.ini|__macosx")
_PAPERS = re.compile(r"(?i)(readme|licen[cs]e)(\.txt)?|.*\.(md|pdf)")


@dataclass
class _Archive:
    path: Path
    zip: zipfile.ZipFile
    size: int
    expanded: int = 0
    """By all of its members together, so that many small ones are no way round the limit."""


@dataclass(frozen=True)
class InputFile:
    """A file on disk, or in a zip archive."""

    path: Path
    """Of a member: the archive's path, and then its own."""
    _member: tuple[_Archive, zipfile.ZipInfo] | None = None

    def signature(self) -> bytes:
        """Return the first bytes, if this is a plain file: a pipe can be read only once."""
        try:
            if self._member or not self.path.is_file():
                return b""
            with self.path.open("rb") as file:
                return file.read(4)
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None

    def modified(self) -> date:
        if self._member:
            year, month, *_ = self._member[1].date_time
            return date(year, min(max(month, 1), 12), 28)
        return date.fromtimestamp(self.path.stat().st_mtime)

    def chunks(self, size: int) -> Iterator[bytes]:
        """Yield the bytes, `size` at a time, expanded if they are compressed."""
        kind = "zip" if self._member else ""
        try:
            with self._open() as stored:
                start = stored.peek(8)
                for name, (sign, expand) in _COMPRESSIONS.items():
                    if re.match(sign, start):
                        kind = name
                        yield from self._within_limit(stored, expand(stored), size)
                        return
                yield from self._within_limit(stored, stored, size)
        except (InputError, ImportError):
            raise
        except Exception as error:  # each decompressor has errors of its own
            if kind:
                raise InputError(
                    f"{self.path}: the {kind} file is cut short or damaged: {error}"
                ) from None
            raise InputError(f"{self.path}: {getattr(error, 'strerror', error)}") from None

    def _open(self) -> io.BufferedReader | zipfile.ZipExtFile:
        if not self._member:
            return self.path.open("rb")
        archive, info = self._member
        if info.flag_bits & 1:
            raise InputError(f"{self.path}: the zip archive has a password; expand it first")
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # zipfile would expand the other methods with no bound on memory.
            raise InputError(f"{self.path}: zipped by a method other than deflate; expand it first")
        member = archive.zip.open(info)
        assert isinstance(member, zipfile.ZipExtFile)
        return member

    def _within_limit(self, stored: io.BufferedIOBase, file: Any, size: int) -> Iterator[bytes]:
        while chunk := file.read(size):
            if self._member:
                archive, _ = self._member
                archive.expanded += len(chunk)
                check_expansion(archive.path, archive.size, archive.expanded)
            elif file is not stored and stored.seekable():
                check_expansion(self.path, stored.tell(), file.tell())
            yield chunk


@contextmanager
def each_file(sources: Sequence[Source]) -> Iterator[list[InputFile | DataFrame]]:
    """Replace folders and archives by their files, leaving out any that was already given."""
    found: dict[object, Sequence[InputFile | DataFrame]] = {}
    with ExitStack() as archives:
        for source in sources:
            if not isinstance(source, str | os.PathLike):
                found[id(source)] = [source]
                continue
            for path in _paths(Path(source)):
                if (real := os.path.realpath(path)) not in found:
                    found[real] = _members(path, archives) or [InputFile(path)]
        yield [file for files in found.values() for file in files]


def name_of(file: InputFile | DataFrame) -> str:
    return str(file.path) if isinstance(file, InputFile) else "the DataFrame"


def _paths(path: Path) -> list[Path]:
    if not os.path.isdir(path):  # noqa: PTH112 (never raises)
        return [path]
    names = [file.relative_to(path) for file in files_under(path)]
    return [path / name for name in _of_data(f"{path}: the folder", names)]


def _members(path: Path, archives: ExitStack) -> list[InputFile]:
    """Return the files in a zip archive, and none for anything else, such as a workbook."""
    if InputFile(path).signature() not in (b"PK\x03\x04", b"PK\x05\x06"):
        return []
    try:
        archive = _Archive(path, archives.enter_context(zipfile.ZipFile(path)), path.stat().st_size)
    except _DAMAGE as error:
        raise InputError(
            f"{path}: not an xlsx workbook or a zip archive, or a damaged one: {error}"
        ) from None
    listed = [info for info in archive.zip.infolist() if not info.filename.endswith("/")]
    if any(re.match(r"xl/|mimetype$", info.filename) for info in listed):
        return []
    check_expansion(path, archive.size, sum(info.file_size for info in listed))
    names = [PurePath(info.filename.replace("\\", "/").lstrip("/")) for info in listed]
    kept = set(_of_data(f"{path}: the zip archive", names))
    members = (pair for pair in zip(names, listed, strict=True) if pair[0] in kept)
    files = [InputFile(path / name, (archive, info)) for name, info in members]
    return sorted(files, key=lambda file: file.path)


def _of_data(container: str, names: Sequence[PurePath]) -> list[PurePath]:
    """Leave out hidden files, and the papers that come with a data set."""
    kept = [
        name
        for name in names
        if not any(map(_LITTER.fullmatch, name.parts)) and not _PAPERS.fullmatch(name.name)
    ]
    if any(name.suffix == ".plt" for name in kept):  # GeoLife's notes on means of transport
        kept = [name for name in kept if name.name != "labels.txt"]
    if not kept:
        raise InputError(f"{container} holds no files of data")
    return kept
