"""JSON: an object on each line, a document that lists objects, or GeoJSON.

A nested field's title is its path with dots, like `request.uri`. A list gives its first item.
"""

import json
import re
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import groupby
from operator import itemgetter
from typing import Any

import polars as pl

from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_COLUMNS
from cellcache.inputs.tables.columns import SAMPLE_ROWS, Roles, Table
from cellcache.inputs.tables.formats.building import (
    OWN_TIMES,
    Record,
    line_table,
    numbered_lines,
    record_table,
)
from cellcache.inputs.tables.formats.maps import points_table
from cellcache.inputs.tables.text import Text

Keys = tuple[str, ...]
"""The way to a nested field."""

_MOST_DEPTH = 32
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)
_SELDOM = r'(?i)"(\w*query\w*|args|[\w-]*forwarded[\w-]*|\w*content.range)"'
"""Fields that would change the result, and that some servers write only when they have a value."""
_STANDARD_TIME = re.compile(r'"\d{4}-\d\d-\d\dT\d\d:\d\d:[\d.]+(Z|[-+][\d:]+)"')


def json_lines(text: Text, roles: Roles) -> Iterator[Table]:
    """Yield one table, and another wherever a field that has a role first turns up."""
    settled = OWN_TIMES if _STANDARD_TIME.search(text.head) and "time" not in roles.named else {}
    for fields, batches in groupby(_with_fields(text, roles), itemgetter(0)):
        header = list(dict.fromkeys(map(_title, fields)))
        lines = (lines for _, lines in batches)
        if not header:
            raise InputError(f"{text.name}: this seems to be JSON lines, but no line is valid JSON")
        yield line_table(text.name, header, lines, partial(_rows, fields), settled)


def json_document(text: Text, roles: Roles) -> Iterator[Table]:
    """The rows are the objects at the top, or those of the list inside that suits the roles."""
    values = _values(text)
    choices = [[item for v in values for item in (v if isinstance(v, list) else [v])]]
    if len(values) == 1:
        choices += _lists(values[0])
    best = max(choices, key=lambda items: roles.score(_last_keys(items)))
    yield record_table(text.name, [_record(item) for item in best], "object", {})


def geojson(text: Text, _: Roles) -> Iterator[Table]:
    points: list[Record] = []
    for value in _values(text):
        features = value.get("features", [value]) if isinstance(value, dict) else None
        for feature in features if isinstance(features, list) else ():
            points.append(_point(feature))
    yield points_table(text, points, "feature")


def _point(feature: Any) -> Record:
    match feature:
        case {
            "geometry": {"type": "Point", "coordinates": [str(lon), str(lat), *_]}
            | {"type": "MultiPoint", "coordinates": [[str(lon), str(lat), *_]]}
        }:
            point = _record(feature.get("properties"))
            if isinstance(name := feature.get("id"), str):  # a number only counts the features
                point.setdefault("feature id" if name.isdigit() else "id", _valid(name))
            return point | {"lat": _valid(lat), "lon": _valid(lon)}
    return {}


def _with_fields(text: Text, roles: Roles) -> Iterator[tuple[list[Keys], pl.DataFrame]]:
    """Yield batches of lines, with the fields that samples of them have shown so far."""
    fields: list[Keys] = []
    for lines in numbered_lines(text.blocks()):
        if not lines.height:
            continue
        texts = lines["text"]
        seldom = texts.str.extract(_SELDOM).is_first_distinct()
        spread = texts.gather_every(len(texts) // SAMPLE_ROWS + 1)
        sample = [*texts.head(SAMPLE_ROWS), *spread, *texts.filter(seldom).head(SAMPLE_ROWS)]
        seen = dict.fromkeys(keys for line in sample for keys, _ in _leaves(_parsed(line)))
        new = [keys for keys in seen if not fields or roles.score([_title(keys), *keys[-1:]])]
        fields = list(dict.fromkeys(fields + new))
        if len(fields) > MAX_COLUMNS:
            raise InputError(f"{text.name}: past the limit of {MAX_COLUMNS:,} columns")
        yield fields, lines


def _rows(fields: list[Keys], lines: pl.DataFrame, titles: Sequence[str]) -> pl.DataFrame:
    if lines.height > SAMPLE_ROWS:
        try:
            return _rows_quickly([keys for keys in fields if _title(keys) in titles], lines)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, TypeError, OSError):
            pass  # a line is bad, or a field is an object in one line and not in another
    rows = []
    for number, line in lines.iter_rows():
        value = _parsed(line)
        if isinstance(value, dict):
            rows.append((number, None, *map(_record(value).get, titles)))
        elif line.strip():
            fault = "it is not a JSON object, or is nested too deeply"
            rows.append((number, fault, *[None] * len(titles)))
    schema = {"line": pl.Int64} | dict.fromkeys(["fault", *titles], pl.String)
    return pl.DataFrame(rows, schema, orient="row")


def _rows_quickly(fields: list[Keys], lines: pl.DataFrame) -> pl.DataFrame:
    tree: dict[str, Any] = {}
    for *parents, last in fields:
        reduce(lambda branch, key: dict.setdefault(branch, key, {}), parents, tree)[last] = None
    parsed = lines["text"].str.json_decode(_type_of(tree))
    columns: dict[str, pl.Series] = {}
    for keys in fields:
        cells = reduce(lambda cells, key: cells.struct.field(key), keys, parsed)
        if cells.str.starts_with("[").any():
            first = cells.str.extract(r'^\["([^"]*)"')
            cells = first.fill_null(cells.replace("[]", None))
        title = _title(keys)
        columns[title] = columns[title].fill_null(cells) if title in columns else cells
    return pl.DataFrame({"line": lines["line"]} | columns)


def _type_of(tree: dict[str, Any]) -> pl.Struct:
    return pl.Struct({key: _type_of(part) if part else pl.String for key, part in tree.items()})


def _parsed(line: str) -> Any:
    """Return a line's value, or None. Unless told `escape=json`, nginx writes bytes as \\xHH."""
    line = line.strip("\ufeff\0")
    for attempt in (line, line.replace("\\x", "%")):
        try:
            return _DECODER.decode(attempt)
        except (ValueError, RecursionError):
            continue
    return None


def _values(text: Text) -> list[Any]:
    """Return a document's value, or the several that follow one another."""
    document, values, at = text.whole().decode(), [], 0
    try:
        while start := re.compile(r"[^\s\x1e\x1a]").search(document, at):
            value, at = _DECODER.raw_decode(document, start.start())
            values.append(value)
    except RecursionError:
        raise InputError(f"{text.name}: this JSON is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{text.name}: this seems to be JSON, but is not valid: {error}") from None
    return values


def _lists(value: Any, depth: int = 0) -> Iterator[list[Any]]:
    for part in value.values() if isinstance(value, dict) and depth < _MOST_DEPTH else ():
        yield from [part] if isinstance(part, list) else _lists(part, depth + 1)


def _last_keys(items: list[Any]) -> list[str]:
    return [keys[-1] for item in items[:1] for keys, _ in _leaves(item)]


def _leaves(value: Any, keys: Keys = ()) -> Iterator[tuple[Keys, str]]:
    if isinstance(value, list):
        value = value[0] if value and not isinstance(value[0], dict | list) else None
    if isinstance(value, dict):
        for key, part in value.items() if len(keys) < _MOST_DEPTH else ():
            yield from _leaves(part, (*keys, _valid(key)))
    elif keys:
        yield keys, "" if value is None else _valid(str(value))


def _record(value: Any) -> Record:
    return {_title(keys): cell for keys, cell in _leaves(value)}


def _title(keys: Keys) -> str:
    title = ".".join(keys)
    return f".{title}" if title in ("line", "fault", "") else title


def _valid(text: str) -> str:
    """JSON can spell half of a surrogate pair, which is no character."""
    return text if text.isascii() else text.encode(errors="replace").decode()
