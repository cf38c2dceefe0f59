"""The figures of a simulation, and their files."""

from cellcache.config.documents import Document, StrPath, replacing
from cellcache.studies.csv_export import to_csv
from cellcache.studies.results import picture_format
from cellcache.studies.simulation.rows import PolicyRow


class Simulation(Document):
    """Policies side by side, on the same requests and walks."""

    rows: list[PolicyRow]
    period_seconds: float
    span_seconds: float
    """From the log's first request to its last."""
    warm_up_seconds: float
    unavoidable_bytes: int
    """What caches that start empty must miss: each file's first request, and whatever the
    helpers that a user meets are too slow to send."""

    def points(self) -> list[list[PolicyRow]]:
        """Group the rows by size of cache."""
        points: dict[float | None, list[PolicyRow]] = {}
        for row in self.rows:
            points.setdefault(row.value, []).append(row)
        return list(points.values())

    def save_csv(self, path: StrPath) -> None:
        """Write one line for each row."""
        columns = [name for name in PolicyRow.model_fields if name != "course"]
        columns.append("backhaul_bytes")
        cells = ([getattr(row, name) for name in columns] for row in self.rows)
        lines = [tuple("" if cell is None else cell for cell in line) for line in cells]
        with replacing(path) as file:
            file.write(to_csv([tuple(columns), *lines]))

    def save_plot(self, path: StrPath) -> None:
        """Draw misses and backhaul over time, or along a sweep, as PNG, SVG or PDF."""
        from cellcache.studies.simulation.plots import draw  # needs matplotlib

        kind = picture_format(path)
        with replacing(path) as file:
            draw(self.points(), self.span_seconds, self.warm_up_seconds, file, kind)
