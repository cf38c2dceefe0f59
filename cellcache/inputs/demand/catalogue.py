"""The files of a scenario and their popularity: made up, or from a folder of real files."""

import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_FILES
from cellcache.inputs.demand.zipf import zipf_mandelbrot
from cellcache.inputs.report import some

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LearnedCatalogue:
    """Each file's size in bytes and its weight among requests, by its id."""

    sizes: dict[str, int]
    popularity: dict[str, float]

    @classmethod
    def ranked(cls, sizes: dict[str, int], shape: float, shift: float) -> Self:
        """Give files a Zipf-Mandelbrot popularity, in their order."""
        shares = zipf_mandelbrot(len(sizes), shape, shift).tolist()
        return cls(sizes, dict(zip(sizes, shares, strict=True)))

    def fields(self) -> dict[str, object]:
        """Return the catalogue's fields of a scenario."""
        files = [{"id": name, "size": size} for name, size in self.sizes.items()]
        return {"files": files, "popularity": self.popularity}


def numbered(count: int, size: int) -> dict[str, int]:
    """Return the sizes of equal files f1, f2, ..."""
    return {f"f{rank}": size for rank in range(1, count + 1)}


def content_sizes(folder: Path) -> dict[str, int]:
    """Return the size of each file that can be served from a folder, in the order of paths."""
    root = Path(os.path.realpath(folder))
    if not root.is_dir():
        raise InputError(f"{folder}: not a folder")
    sizes: dict[str, int] = {}
    left_out: dict[str, list[str]] = {}
    for path in files_under(root):
        name = path.relative_to(root).as_posix()
        if fault := _fault(path, name, root):
            left_out.setdefault(fault, []).append(name)
        else:
            sizes[name] = path.stat().st_size
        if len(sizes) > MAX_FILES:
            raise InputError(f"{folder}: it holds more than the limit of {MAX_FILES:,} files")
    for fault, names in left_out.items():
        log.warning("%s: left out %s: %s", folder, some(names), fault)
    if not sizes:
        raise InputError(f"{folder}: it holds no file with any content")
    return dict(sorted(sizes.items()))


def files_under(folder: Path) -> Iterator[Path]:
    """Yield all that is under a folder but folders. Links to folders are yielded, not followed."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}")

    for parent, folders, files in os.walk(folder, onerror=refuse):
        folders.sort()
        links = [name for name in folders if Path(parent, name).is_symlink()]
        yield from (Path(parent, name) for name in sorted(files + links))


def _fault(path: Path, name: str, root: Path) -> str | None:
    if not Path(os.path.realpath(path)).is_relative_to(root):
        return "a link that leads outside the folder"
    if not os.access(path, os.R_OK) or not path.is_file():
        return "not a plain file that can be read"
    if name != name.encode(errors="replace").decode():
        return "the name is not UTF-8"
    return None if path.stat().st_size else "empty"
