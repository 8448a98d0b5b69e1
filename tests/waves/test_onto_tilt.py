"""The short route to a tilted plane, against the one that forms the field on the parallel plane first."""

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.units import nm, um


@pytest.mark.parametrize("method", ["nufft", "cubic", "linear"])
@pytest.mark.parametrize(("shape", "distance"), [((65, 90), 0.003), ((64, 75), 0.1)])  # far away, columns are dropped
def test_one_pair_of_transforms_gives_the_field_of_two(method, shape, distance):
    y, x = ((np.arange(size) - size // 2) * 8 * um for size in shape)
    values = np.exp(-((x - 20 * um) ** 2 + y[:, None] ** 2) / (50 * um) ** 2 + 2e3j * x)
    field, route = rbs.Field(values, 8 * um, 1064 * nm), {"tilt": (0.05, 0.14), "method": method}
    short = rbs.propagate(field, distance, **route).values
    # A tilted source takes the long route, however small its tilt.
    long = rbs.propagate(field, distance, source_tilt=(0, 1e-14), **route).values
    assert np.linalg.norm(short - long) < 1e-6 * np.linalg.norm(long)
