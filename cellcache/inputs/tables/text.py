"""Any text file as UTF-8, whatever its compression and encoding."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from cellcache.config import limits
from cellcache.config.errors import InputError
from cellcache.inputs.report import InputReport
from cellcache.inputs.tables.archives import InputFile

BLOCK_BYTES = 8 * 2**20
UNDECODED = "\ufffd"
"""Stands for bytes that are not text. It does no harm until it turns up in a cell that is used."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARED = re.compile(rb"""<\?xml[^>]* encoding=["'](?!(?i:utf|ucs))([\w-]{1,30})""")
_NOT_TEXT = {
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|\x1f\x9d": (
        "an archive of a kind other than zip, gzip, bz2, xz and zstd; expand it first"
    ),
    rb"(?s).{257}ustar": "a tar archive; expand it, and give the folder",
    rb"PK\x03\x04|PAR1|\x1f\x8b": (
        "an archive, a workbook or a Parquet file, in a pipe or another archive; expand it first"
    ),
    rb"\xd0\xcf\x11\xe0": "an old or encrypted workbook; save it as xlsx or CSV",
    rb"SQLite format 3\0": "an SQLite database; export the table as CSV",
    rb"ARROW1\0": "an Arrow file; save it as Parquet or CSV",
    rb"%PDF-": "a PDF document; export the data as CSV",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}M<": "a packet capture; export it as CSV",
    rb"LPKSHHRH": "systemd's binary journal; export it with journalctl -o short-iso",
    rb"\0\0\x27\x0a": "a binary shapefile; convert it to GeoJSON",
    rb"(?i)\s*<(!doctype )?html": "a web page; if a download went wrong, fetch the file again",
    rb"version https://git-lfs": "a pointer of Git LFS; fetch the file with git lfs pull",
}
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")
# Western words have an accent here and there. Other scripts, read as cp1252, give runs of
# accented letters, or signs that no name holds.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|[\xc0-\xff]{2}(?<![A-Za-z]..)(?![A-Za-z])"
    rb"|[^\x00-\x7f\xc0-\xff\x80\x91-\x94\x96\x97\x9c\xa0\xaa\xb0\xb5\xba]"
)


class Text:
    """A text file, to be read once: in blocks of lines, or whole."""

    def __init__(self, file: InputFile, encoding: str | None, report: InputReport) -> None:
        self.file, self.name, self.report = file, str(file.path), report
        chunks = file.chunks(BLOCK_BYTES)
        first = next(chunks, b"")
        for pattern, what in _NOT_TEXT.items():
            if re.match(pattern, first):
                raise InputError(f"{self.name}: this is {what}")
        if first.startswith(codecs.BOM_UTF8):
            first, encoding = first.removeprefix(codecs.BOM_UTF8), "utf-8"
        self._encoding = _marked_encoding(first) or encoding or _declared_encoding(first)
        if self._encoding:
            chunks = _recoded(chain([first], chunks), self._encoding, file.path)
            first = next(chunks, b"")
        if _is_binary(first[:4096]):
            raise InputError(f"{self.name}: this is binary, not text; export it as CSV")
        self._chunks = chain([first], chunks)
        self.head = re.sub(r"\r\n?", "\n", first[: 2**16].decode(errors="replace"))
        """The start of the text, which tells its format."""

    def blocks(self) -> Iterator[bytes]:
        """Yield the lines, many at a time, each ending in one line feed."""
        return self._in_utf8(_lines(self._chunks, self.file.path))

    def whole(self) -> bytes:
        """Return a document, whose lines may have any length."""
        data = bytearray()
        for chunk in self._chunks:
            data += chunk
            if len(data) > limits.MAX_PARSED_TABLE_BYTES:
                most = limits.MAX_PARSED_TABLE_BYTES >> 20
                raise InputError(f"{self.name}: past the limit of {most} MiB for JSON and XML")
        return next(self._in_utf8(iter([bytes(data)])))

    def _in_utf8(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        return blocks if self._encoding else _mended(blocks, self.file.path, self.report)


def _is_binary(start: bytes) -> bool:
    """A crash leaves long runs of zeros in a log, so those say nothing."""
    rest = re.sub(rb"\0{64,}", b"", start)
    return len(_CONTROL.findall(rest)) > 2 + len(rest) // 25


def _declared_encoding(head: bytes) -> str | None:
    if not (match := _DECLARED.match(head)):
        return None
    try:
        b"text".decode(match[1].decode(), "replace")
    except (LookupError, ValueError):
        return None
    return match[1].decode()


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){4}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){4}", head) else None


def _recoded(chunks: Iterator[bytes], encoding: str, path: Path) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(chunks, encoding, errors="replace"):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"{path}: not {encoding} text: {error}") from None


def _lines(chunks: Iterator[bytes], path: Path) -> Iterator[bytes]:
    """Cut at line ends. A block waits for the next, so that an unended last line can join it."""
    block = rest = b""
    for chunk in chunks:
        if b"\r" in chunk or rest.endswith(b"\r"):
            data, rest = rest + chunk, b""
            waiting = b"\r" if data.endswith(b"\r") else b""  # its line feed may be the next byte
            chunk = data.removesuffix(b"\r").replace(b"\r\n", b"\n").replace(b"\r", b"\n") + waiting
        if end := chunk.rfind(b"\n") + 1:
            if block:
                yield block
            block, rest = rest + memoryview(chunk)[:end], b""
        rest += chunk[end:]
        if _has_long_line(block) or _has_long_line(rest):
            raise InputError(f"{path}: a line is past the limit of {limits.MAX_LINE_BYTES:,} bytes")
    rest = rest.rstrip(b"\r\x1a")  # DOS ends a file with ^Z
    yield block + rest + b"\n" if rest else block


def _has_long_line(data: bytes) -> bool:
    start = 0
    while len(data) - start > limits.MAX_LINE_BYTES:
        start = data.rfind(b"\n", start, start + limits.MAX_LINE_BYTES + 1) + 1
        if not start:
            return True
    return False


def _mended(lines: Iterator[bytes], path: Path, report: InputReport) -> Iterator[bytes]:
    """Pass UTF-8 through. Take other bytes for cp1252 only if they read as Western text."""
    has_utf8 = False
    for block in lines:
        if block.isascii():
            yield block
            continue
        text = block.decode(errors="replace")
        has_utf8 = has_utf8 or not text.replace(UNDECODED, "").isascii()
        if UNDECODED in text and not has_utf8 and not _NOT_WESTERN.search(block):
            report.warn(str(path), "not UTF-8, so read as cp1252; --encoding names another")
            text = block.decode("cp1252")
        yield text.encode()
