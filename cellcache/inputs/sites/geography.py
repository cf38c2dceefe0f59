"""Positions on the Earth, and the sites that are nearest to them or within their range."""

from functools import cached_property

import numpy as np

from cellcache.config.arrays import Floats, Indices
from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_ENTRIES
from cellcache.inputs.tables.quantities import numbers
from cellcache.inputs.tables.rows import Rows

EARTH_RADIUS = 6_371_000.0  # metres, the mean
LATITUDE = "lat latitude gpslat gpslatitude latdd positionlat stoplat"
LONGITUDE = "lon lng long longitude gpslon gpslng gpslongitude londd positionlong stoplon"

_FAR = 50_000  # metres: no cell reaches this far
_GRID = 800  # squares along each side
_MARGIN = 0.01  # degrees of grid around the sites
_UNSURE = -1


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


class SiteMap:
    """Sites at (sites, 2) degrees of latitude and longitude."""

    def __init__(self, positions: Floats) -> None:
        from scipy.spatial import KDTree  # slow to import, and traces of helpers do without

        self._tree = KDTree(_in_space(positions))
        self._corner = positions.min(axis=0) - _MARGIN
        self._step = (positions.max(axis=0) + _MARGIN - self._corner) / _GRID
        self._asked = 0

    def nearest(self, positions: Floats) -> Indices:
        """Return the index of the site that is nearest to each position."""
        self._asked += len(positions)
        site = np.full(len(positions), _UNSURE, np.int32)
        if self._asked > _GRID**2 / 2:  # from about here the grid repays its making
            row, column = (
                ((degrees - corner) / step + 1).clip(0, _GRID + 1).astype(np.int32)
                for degrees, corner, step in zip(positions.T, self._corner, self._step, strict=True)
            )
            site = self._grid.take(row * (_GRID + 2) + column)
        unsure = np.flatnonzero(site == _UNSURE)
        site[unsure] = self._tree.query(_in_space(positions.take(unsure, axis=0)), workers=-1)[1]
        return site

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
        distances = self._distances(sample)
        usual = np.median(distances)
        if usual > 2000 and usual > 10 * np.median(self._distances(sample[:, ::-1])):
            raise InputError(
                f"{rows.table.name}: the positions are about {usual / 1000:,.0f} km from the "
                "sites, and near them if latitude and longitude are swapped; mend the header of "
                "one file, or name its columns, as in --columns lat=NAME,lon=NAME"
            )
        if np.max(distances) > _FAR:
            how_many = "most" if usual > _FAR else "some"
            message = f"{how_many} positions are more than {_FAR // 1000} km from every site"
            rows.report.warn(rows.table.name, message)

    def _distances(self, positions: Floats) -> Floats:
        return np.asarray(self._tree.query(_in_space(positions))[0])

    @cached_property
    def _grid(self) -> Indices:
        """For each square of a bordered grid, the site that is nearest to all of it, if any."""
        centres = self._corner + (np.indices((_GRID, _GRID)).reshape(2, -1).T + 0.5) * self._step
        distances, sites = map(np.asarray, self._tree.query(_in_space(centres), k=2, workers=-1))
        # No point is more than half a diagonal from its square's centre: the triangle inequality.
        diagonal = EARTH_RADIUS * np.hypot(*np.radians(self._step))
        sure = np.where(distances[:, 1] - distances[:, 0] > diagonal, sites[:, 0], _UNSURE)
        return np.pad(sure.reshape(_GRID, _GRID).astype(np.int32), 1, constant_values=_UNSURE)


def _in_space(positions: Floats) -> Floats:
    """Return (n, 3) metres from the Earth's centre, where poles and the date line are no case."""
    lat, lon = np.radians(positions).T
    ring = EARTH_RADIUS * np.cos(lat)
    return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), EARTH_RADIUS * np.sin(lat)])
