"""The Rayleigh-Sommerfeld integral, summed point by point at a wavelength of 1 µm."""

import numpy as np

from fastrbs.units import um
from fastrbs.waves.grid import rotation
from tests.support import gaussian, misfit

K = 2 * np.pi / um


def rayleigh_sommerfeld(source, points):
    """The first Rayleigh-Sommerfeld integral at points[..., 3], summed over the source's samples."""
    x, y, z = (points[..., axis, None, None] for axis in range(3))
    distance = np.sqrt((x - source.x) ** 2 + (y - source.y[:, None]) ** 2 + z**2)
    kernel = z / (2 * np.pi * distance**2) * (1 / distance - 1j * K) * np.exp(1j * K * distance)
    return (kernel * source.full_values()).sum(axis=(-2, -1)) * np.prod(source.pitch)


def misfit_to_sum(source, result, distance, tilt=(0, 0), every=7):
    x, y = np.meshgrid(result.x[::every] - result.center[0], result.y[::every] - result.center[1])
    points = np.stack([x, y], axis=-1) @ rotation(*tilt)[:, :2].T + (*result.center, distance)
    return misfit(result.full_values()[::every, ::every], rayleigh_sommerfeld(source, points))


def lopsided(**more):
    field = gaussian(25 * um, (72, 81), (3 * um, 3.5 * um), at=(8 * um, -5 * um), **more)
    field.values[:] *= (
        1 + (field.x - field.center[0]) / (40 * um) + 1j * (field.y - field.center[1])[:, None] / (30 * um)
    )
    return field
