"""Positions as GPS loggers and mapping programs save them: GPX, KML and GeoLife."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from xml.parsers import expat

import polars as pl

from cellcache.config.errors import InputError
from cellcache.inputs.tables.columns import Roles, Table
from cellcache.inputs.tables.formats.building import (
    OWN_TIMES_IN_UTC,
    Record,
    line_table,
    matched,
    numbered_lines,
    record_table,
)
from cellcache.inputs.tables.text import Text

XML = r"\A\s*(?s:(?>\<[?!].*?>)[^<]*+)*+<(\w+:)?"
"""A pattern for all that comes before the name of a document's root."""

_MOST_DEPTH = 100
_OF_THE_VIEW = {"Style", "LookAt", "Camera", "Region"}  # how KML shows a place, not where it is
_GEOLIFE = ("lat", "lon", "altitude", "date", "time")
_GEOLIFE_POINT = (
    "^(?<lat>[^,]*),(?<lon>[^,]*),[^,]*,(?<altitude>[^,]*),[^,]*,(?<date>[^,]*),(?<time>[^,]*)$"
)

Leaves = list[tuple[str, str]]


def gpx(text: Text, roles: Roles) -> Iterator[Table]:
    """A trace is the points of the tracks. Sites and users are the waypoints."""
    is_trace = "time" in roles.usual
    tag = "trkpt" if is_trace else "wpt"
    groups = _elements(text, tag, "trk")
    if not any(groups):
        raise InputError(f"{text.name}: this GPX file has no <{tag}> points")
    if not is_trace:
        yield record_table(text.name, [dict(p) for group in groups for p in group], "point", {})
        return
    fix = ("lat", "lon", "time")
    points = _of_tracks(text, [[{k: v for k, v in p if k in fix} for p in g] for g in groups])
    if not any("time" in point for point in points):
        raise InputError(f"{text.name}: this GPX track has no times, so it is a route, not a trace")
    yield record_table(text.name, points, "point", OWN_TIMES_IN_UTC)


def kml(text: Text, roles: Roles) -> Iterator[Table]:
    """Each placemark that is a point is a row. A trace is the tracks, if there are any."""
    points: list[Record] = []
    tracks: list[list[Record]] = []
    for leaves in _elements(text, "Placemark")[0]:
        times = [value for key, value in leaves if key == "when"]
        track = [value.split() for key, value in leaves if key == "coord"]
        if track and len(track) == len(times) and "time" in roles.usual:
            tracks.append([{"time": t} | _position(at) for t, at in zip(times, track, strict=True)])
        else:
            point = {"time" if key == "when" else key: value for key, value in leaves}
            points.append(point | _position(point.pop("Point", "").split(",")))
    yield points_table(text, _of_tracks(text, tracks) or points, "placemark")


def other_xml(text: Text, _: Roles) -> Iterator[Table]:
    raise InputError(f"{text.name}: this is XML, but neither GPX nor KML; export it as CSV")


def geolife(text: Text, _: Roles) -> Iterator[Table]:
    def parse(lines: pl.DataFrame, _: Sequence[str]) -> pl.DataFrame:
        return matched(lines, [_GEOLIFE_POINT], "it is not one of GeoLife's points")

    lines = (lines.filter(pl.col("line") > 6) for lines in numbered_lines(text.blocks()))
    yield line_table(text.name, _GEOLIFE, lines, parse, OWN_TIMES_IN_UTC)


def points_table(text: Text, shapes: list[Record], row_word: str) -> Table:
    """Return the table of those shapes that have `lat` and `lon`, and count the others."""
    is_point = ["lat" in shape and "lon" in shape for shape in shapes]
    if not any(is_point):
        raise InputError(f"{text.name}: no {row_word} of this map is a point; export the centres")
    if not all(is_point):
        place = f"{text.name}, {row_word} {is_point.index(False) + 1}"
        text.report.skip(is_point.count(False), f"the {row_word} is not a point", place)
    points = [  # the geometry is the position, whatever the other fields say
        {k: v for k, v in shape.items() if k in ("lat", "lon") or k.lower() not in ("lat", "lon")}
        for shape in shapes
    ]
    rows = [point if kept else {} for point, kept in zip(points, is_point, strict=True)]
    return record_table(text.name, rows, row_word, {})


def _of_tracks(text: Text, tracks: list[list[Record]]) -> list[Record]:
    """Tracks that follow one another are one user's trips. If any overlap, each is a user."""
    times = ([point["time"] for point in track if "time" in point] for track in tracks)
    spans = sorted((min(each), max(each)) for each in times if each)  # in ISO 8601, as text
    if all(end <= start for (_, end), (start, _) in pairwise(spans)):
        return [point for track in tracks for point in track]
    return [p | {"track id": f"{text.name} {n}"} for n, track in enumerate(tracks) for p in track]


def _position(numbers: list[str]) -> Record:
    return {"lon": numbers[0].strip(), "lat": numbers[1].strip()} if numbers[1:] else {}


def _elements(text: Text, tag: str, group_tag: str = "") -> list[list[Leaves]]:
    """Return, for each element of one tag, its attributes and then the named texts inside it.

    They come in groups, of which a new one starts at each `group_tag`.
    """
    groups: list[list[Leaves]] = [[]]
    names: list[str] = []  # of the open elements
    characters: list[str] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        if name == group_tag and tag not in names:
            groups.append([])
        elif name == tag:
            groups[-1].append(
                [("feature id" if k == "id" else k, v) for k, v in attributes.items()]
            )
        elif name in ("Data", "SimpleData"):  # KML's fields of the user's own
            name = attributes.get("name", name)
        elif name in ("value", "coordinates") and names:  # these mean what their parent is
            name = names[-1]
        names.append(name)
        characters.clear()
        if len(names) > _MOST_DEPTH:
            raise InputError(f"{text.name}: this XML is nested too deeply")

    def end(_: str) -> None:
        name, value = names.pop(), "".join(characters).strip()
        if value and tag in names and groups[-1] and _OF_THE_VIEW.isdisjoint(names):
            groups[-1][-1].append((name, value))
        characters.clear()

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{text.name}: this XML declares entities, which are never expanded")

    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = characters.append
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse_entity
    try:
        parser.Parse(text.whole().strip(b" \t\r\n\x1a"), True)
    except expat.ExpatError as error:
        raise InputError(f"{text.name}: this XML is cut short or damaged: {error}") from None
    return groups
