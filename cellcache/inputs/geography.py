"""Positions on the Earth, and the sites that are nearest to them or within their range."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_ENTRIES
from cellcache.inputs.quantities import numbers
from cellcache.inputs.rows import Rows

if TYPE_CHECKING:
    from scipy.spatial import KDTree

EARTH_RADIUS = 6_371_000.0  # metres, the mean
LATITUDE = "lat latitude gpslat gpslatitude latdd positionlat"
LONGITUDE = "lon lng long longitude gpslon gpslng gpslongitude londd positionlong"

_FAR = 50_000  # metres: no cell reaches this far


def read_positions(rows: Rows, *, optional: bool = False) -> Floats:
    """Return (rows, 2) degrees of latitude and longitude, with NaN where one is optional."""
    lat, lon = numbers(rows["lat"]), numbers(rows["lon"])
    is_needed = ~(rows.blank("lat") & rows.blank("lon")) if optional else True
    rows.reject(np.isnan(lat) & is_needed, "lat", "is not a number of degrees")
    rows.reject(np.isnan(lon) & is_needed, "lon", "is not a number of degrees")
    rows.reject(np.abs(lon) > 180, "lon", "is not from -180 to 180 degrees")
    rows.reject(np.abs(lat) > 90, "lat", "is not from -90 to 90; are lat and lon swapped?")
    positions = np.column_stack([lat, lon])
    is_lost = (lat == 0) & (lon == 0)
    if not optional:
        rows.skip(is_lost, "the position 0, 0 is a lost fix")
    elif is_lost.any():
        rows.report.warn(rows.place(int(is_lost.argmax())), "took 0, 0 for an unknown position")
        positions[is_lost] = np.nan
    return positions


@dataclass(frozen=True)
class SiteMap:
    positions: Floats
    """(sites, 2) degrees of latitude and longitude."""

    def nearest(self, positions: Floats) -> Ints:
        """Return the index of the site that is nearest to each position."""
        return np.asarray(self._tree.query(_in_space(positions), workers=-1)[1], np.int64)

    def within(self, positions: Floats, metres: float) -> list[list[int]]:
        """Return the indices of the sites within a great-circle distance of each position."""
        chord = 2 * EARTH_RADIUS * np.sin(min(metres / EARTH_RADIUS, np.pi) / 2)
        points = _in_space(positions)
        if self._tree.query_ball_point(points, chord, return_length=True).sum() > MAX_ENTRIES:
            raise InputError(f"--range gives users more than {MAX_ENTRIES:,} helpers in all")
        return list(self._tree.query_ball_point(points, chord, return_sorted=True))

    def check_near(self, rows: Rows, positions: Floats) -> None:
        """Refuse positions that fit the sites only when swapped, and warn of distant ones."""
        if not len(positions):
            return
        sample = positions[:: len(positions) // 1000 + 1]
        distances = self._tree.query(_in_space(sample))[0]
        usual = np.median(distances)
        swapped = np.median(self._tree.query(_in_space(sample[:, ::-1]))[0])
        if usual > max(2000, 10 * swapped):
            raise InputError(
                f"{rows.table.name}: the positions are about {usual / 1000:,.0f} km from the "
                "sites, and near them if latitude and longitude are swapped; mend the header of "
                "one file, or name its columns, as in --columns lat=NAME,lon=NAME"
            )
        if np.max(distances) > _FAR:
            how_many = "most" if usual > _FAR else "some"
            message = f"{how_many} positions are more than {_FAR // 1000} km from every site"
            rows.report.warn(rows.table.name, message)

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree  # slow to import, and traces of helpers do without

        return KDTree(_in_space(self.positions))


def _in_space(positions: Floats) -> Floats:
    """Return (n, 3) metres from the Earth's centre, where poles and the date line are no case."""
    lat, lon = np.radians(positions).T
    ring = EARTH_RADIUS * np.cos(lat)
    return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), EARTH_RADIUS * np.sin(lat)])
