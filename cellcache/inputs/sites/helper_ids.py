"""One id for each helper, where a table gives it several or gives several the same.

An access point has a name for each SSID, and a cell's number may recur in another area. So rows are
first numbered by all that they say of the place, and the names are settled once all are read. Until
then, leaving one SSID or radio of an access point is not leaving another.
"""

import re
from collections.abc import Collection

import numpy as np
import polars as pl

from cellcache.config.arrays import Bools, Indices
from cellcache.config.limits import MAX_HELPERS
from cellcache.inputs.report import InputReport, some
from cellcache.inputs.tables.columns import Column
from cellcache.inputs.tables.ids import NONE, Ids
from cellcache.inputs.tables.rows import Rows

HELPER_NAMES = (
    "helper helperid apname ap accesspoint accesspointname apid cell cellid cellname siteid site "
    "sitename basestation bs bsid tower towerid celltower enodeb apmac apmacaddress bssid "
    "calledstationid ci cid eci nci cellidentity cellno cellnumber"
)
AREAS = {  # roles, widest first
    "country": "mcc mobilecountrycode",
    "network": "mnc mobilenetworkcode net plmn",
    "area": "lac tac area areacode areaid lacid tacid lactac locationarea locationareacode "
    "trackingarea trackingareacode lachex lai tai",
    "node": "enb enbid enodeb enodebid gnb gnbid gnodeb gnodebid nodeb nodebid rnc rncid bsc "
    "node nodehex siteid site sitename",
}
ONE_FOR_EACH_SSID = (
    "each SSID seems to have addresses of its own, so one access point may be several helpers; "
    "if a column names the access points, choose it with --columns helper=NAME"
)
_CELL = re.compile(r"(?i).*cell.*|[en]?cid?|sector.*")
_WITH_SSID = re.compile(
    r"(?i)((?:[\da-f]{2}-){5}[\da-f]{2}|[\da-f]{12}|(?:[\da-f]{4}[.-]){2}[\da-f]{4}"
    r"|(?:[\da-f]{2}:){5}[\da-f]{2}(?!(?::[\da-f]{2})+$))[:;].*"
)
_STATION = re.compile(r"(?i)((?:[\da-f]{2}:){5}[\da-f]{2}|[^:]+)")
_JOINT = "\x1f"  # no id holds it


def drop_idle_areas(columns: dict[str, Column], role: str, named: Collection[str]) -> None:
    """Areas matter only beside the number of a cell, unless the user named them."""
    if role not in columns or not _CELL.fullmatch(columns[role].title):
        for area in AREAS.keys() - (named if role in columns else ()):
            columns.pop(area, None)


class HelperIds:
    """Numbers places as tables give them, and then names the helpers that they stand for."""

    def __init__(self, known: Collection[str] = (), *, keep_ssids: bool = False) -> None:
        """The `known` ids, of sites or of a scenario, are the first numbers and are kept whole."""
        self._ids = Ids("helpers", MAX_HELPERS + 8)  # and the spellings of OFF
        self._parts = Ids("areas", MAX_HELPERS)
        self._known, self._keep_ssids = set(known), keep_ssids
        self._has_stations = False
        for name in known:
            self._ids.number(name)

    def read(self, rows: Rows, role: str, optional: Bools | bool = False) -> Indices:
        """Return the number of each row's place, or NONE where it is optional and empty."""
        self._has_stations |= bool(re.search("(?i)called.?station", rows.columns[role].title))
        numbers = self._ids.read(rows, role, optional)
        if not any(part in rows for part in ("interface", *AREAS)):
            return numbers
        parts = pl.DataFrame(
            {p: self._parts.read_optional(rows, p) for p in ("interface", *AREAS)} | {"id": numbers}
        )
        places = parts.filter(pl.col("id") != NONE).unique(maintain_order=True)
        words, ids = [*self._parts.names, ""], self._ids.names
        keys = (_JOINT.join([*(words[n] for n in row), ids[last]]) for *row, last in places.rows())
        places = places.with_columns(place=pl.Series(map(self._ids.number, keys), dtype=pl.Int32))
        joined = parts.join(places, on=parts.columns, how="left", maintain_order="left")
        return joined["place"].fill_null(NONE).to_numpy()

    def names(self, source: str, report: InputReport) -> list[str]:
        """Return the helper's id for each number. Several numbers may have the same."""
        places = [key.split(_JOINT) for key in self._ids.names]
        cells = {tuple(place[1:]) for place in places if place[1:] and place[-1].upper() != "OFF"}
        depth = next(d for d in range(1, 7) if len({cell[-d:] for cell in cells}) == len(cells))
        names = [self._name(place, depth) for place in places]
        whole = {name for name, place in zip(names, places, strict=True) if place[1:]}
        if len({name for name in whole if name.upper() != "OFF"}) < len(cells) and depth > 1:
            message = "cells of different areas (lac, tac) have one id in the sites or the scenario"
            report.warn(source, f"{message}, so are taken for one helper")
        elif depth > 1:
            report.note("Cells", f"named with their areas, as {some(sorted(whole), 1)}")
        if cut := [p[-1] for p in places if self._access_point(p[-1]) != p[-1]]:
            report.note("Access points", f"each is one helper, without the SSID of {some(cut, 2)}")
            points = {name: self._access_point(name) for name in cut}
            ssids = {name.removeprefix(point) for name, point in points.items()}
            if len(ssids) > 1 and len(set(points.values())) == len(points):
                report.warn(source, ONE_FOR_EACH_SSID)
        return names

    def _name(self, place: list[str], depth: int) -> str:
        """Return a known id that fits, or else the name with the `depth` narrowest parts."""
        parts = [*place[1:-1], self._access_point(place[-1])]
        if parts[-1].upper() == "OFF":
            return parts[-1]
        names = ["-".join(filter(None, parts[start:])) for start in range(len(parts))]
        return next((name for name in names if name in self._known), names[-depth:][0])

    def _access_point(self, name: str) -> str:
        """RFC 3580 puts the SSID after the MAC. Some controllers put it after a name."""
        if self._keep_ssids or name in self._known:
            return name
        match = _WITH_SSID.fullmatch(name) or (self._has_stations and _STATION.match(name))
        return match[1] if match else name


def merged(names: list[str]) -> tuple[list[str], Indices]:
    """Return each name once, and the new number for each old one, with NONE after the last."""
    index = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return list(index), np.array([*map(index.__getitem__, names), NONE], np.int32)
