"""The thesis's model of popularity."""

import numpy as np

from cellcache.config.arrays import Floats


def zipf_mandelbrot(count: int, shape: float = 1.0, shift: float = 10.0) -> Floats:
    """Return the share of requests for ranks 1 to `count`, which goes as (rank + shift)^-shape."""
    # Relative to the first rank, so that a steep shape cannot make every weight 0.
    weights = ((np.arange(1, count + 1) + shift) / (1 + shift)) ** -float(shape)
    shares: Floats = weights / weights.sum()
    return shares
