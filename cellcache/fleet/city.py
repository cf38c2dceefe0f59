"""A generated city, for the demo: a grid of streets, people who walk them, and a few crowds."""

import numpy as np

from cellcache.config.scenario import File, Helper, Mobility, Scenario, User
from cellcache.inputs.demand.zipf import zipf_mandelbrot

FILE_BYTES = 30_000_000
BLOCK_DEGREES = 0.002
CENTRE = (39.362, 22.945)  # Volos, where the thesis was written


def generate_city(rows: int = 5, columns: int = 8, *, files: int = 60, seed: int = 0) -> Scenario:
    """Return a city with a helper at each crossing. The thesis's setting, but for its size."""
    rng = np.random.default_rng(seed)
    crossings = np.indices((rows, columns)).reshape(2, -1).T
    places = crossings + rng.normal(0, 0.12, crossings.shape)
    ids = [f"h{number + 1}" for number in range(len(places))]
    catalogue = [f"f{number + 1}" for number in range(files)]
    popularity = zipf_mandelbrot(files, shift=4)
    bustle = rng.gamma(3, size=len(places))

    transitions = {}
    for here, crossing in enumerate(crossings):
        streets = np.flatnonzero(np.abs(crossings - crossing).sum(axis=1) == 1)
        stay = rng.uniform(0.1, 0.35)
        shares = (1 - stay) * bustle[streets] / bustle[streets].sum()
        moves = {ids[there]: float(share) for there, share in zip(streets, shares, strict=True)}
        transitions[ids[here]] = {ids[here]: stay, **moves}

    squares = places[rng.choice(len(places), max(1, len(places) // 8), replace=False)]
    spots = np.repeat(squares, 16, axis=0) + rng.normal(0, 0.7, (16 * len(squares), 2))
    users = [
        User(
            id=f"u{number + 1}",
            helpers=[ids[h] for h in np.flatnonzero(np.hypot(*(places - spot).T) < 1.1)],
            requests={
                catalogue[file]: int(count)
                for file, count in enumerate(rng.multinomial(20, popularity))
                if count
            },
        )
        for number, spot in enumerate(spots)
    ]

    degrees = CENTRE + (places - places.mean(axis=0)) * BLOCK_DEGREES
    return Scenario(
        files=[File(id=file, size=FILE_BYTES) for file in catalogue],
        popularity=dict(zip(catalogue, popularity.tolist(), strict=True)),
        helpers=[
            Helper(
                id=helper,
                cache=8 * FILE_BYTES,
                slot_bytes=FILE_BYTES // 2,
                bandwidth=30 * FILE_BYTES,
                lat=round(lat, 6),
                lon=round(lon, 6),
            )
            for helper, (lat, lon) in zip(ids, degrees.tolist(), strict=True)
        ],
        mobility=Mobility(
            deadline_slots=3,
            initial=dict(zip(ids, (bustle / bustle.sum()).tolist(), strict=True)),
            transitions=transitions,
        ),
        users=users,
    )
