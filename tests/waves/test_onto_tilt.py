"""The short route to a tilted plane, against the one that forms the field on the parallel plane first."""

import warnings

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.errors import SamplingWarning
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


def test_one_plan_sums_smooth_and_hard_edged_fields():
    """The smooth field's faint waves are left out. The long route sums every wave."""
    x = (np.arange(64) - 32) * 8 * um
    radii = np.hypot(x, x[:, None])
    smooth, hard = (
        rbs.Field(v, 8 * um, 1064 * nm) for v in (np.exp(-((radii / (45 * um)) ** 2)), 1.0 * (radii < 1e-4))
    )
    step = rbs.Propagator(smooth, 1e-4, tilt=(0.05, 0.14))
    for field in (smooth, hard, smooth):
        with warnings.catch_warnings(action="ignore", category=SamplingWarning):  # of the hard edge
            long = rbs.propagate(field, 1e-4, tilt=(0.05, 0.14), source_tilt=(0, 1e-14)).values
            assert np.linalg.norm(step(field).values - long) < 1e-9 * np.linalg.norm(long)


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_interpolation_keeps_the_range_of_double_precision(scale):
    x = (np.arange(32) - 16) * 8 * um
    values = np.exp(-(x**2 + x[:, None] ** 2) / (40 * um) ** 2)
    plain, scaled = (
        rbs.propagate(rbs.Field(factor * values, 8 * um, 1064 * nm), 1e-4, tilt=(0, 0.1), method="cubic").values
        for factor in (1, scale)
    )
    assert scaled.dtype == np.complex128
    assert np.abs(scaled / scale - plain).max() < 1e-6
