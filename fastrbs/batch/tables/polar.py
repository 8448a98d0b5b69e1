"""Small polar grids, and the weights that integrate over a mask on them."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from fastrbs.arrays import Array
from fastrbs.batch.tables.spokes import Grid
from fastrbs.kernels.lanes import aligned
from fastrbs.waves.grid import Lattice

_FINER = 6  # times the rings and the spokes, on which a mask's edge is drawn


@cache
def gauss_rule(count: int) -> tuple[Array, Array]:
    """The nodes and the weights of Gauss's rule from 0 to 1."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def rings_between(inner: float, outer: float, count: int) -> tuple[Array, Array]:
    """The radii of Gauss's rule in ρ² between two radii, and the area that each ring stands for."""
    nodes, weights = gauss_rule(count)
    return np.sqrt(inner**2 + (outer**2 - inner**2) * nodes), weights * math.pi * (outer**2 - inner**2)


def spoke_angles(spokes: int, quadrants: int = 1) -> Array:
    """The angles of a grid with so many ``spokes`` in each quadrant. None lies on an axis."""
    return (np.arange(quadrants * spokes) + 0.5) * (math.pi / 2 / spokes)


def polar_grid(radius: float, rings: int, spokes: int) -> Grid:
    """The grid over a disc, with all the orders that its spokes resolve."""
    radii, ring_areas = rings_between(0.0, radius, rings)
    areas = aligned(rings)
    areas[:] = ring_areas / (4 * spokes) * (1 + 1j)
    waves = np.exp(1j * np.outer(np.arange(2 * spokes), spoke_angles(spokes)))
    return Grid(waves.astype(np.complex64), radii, areas)


def mask_weights(mask: Callable[[Array, Array], Array], inner: float, outer: float, rings: int, spokes: int) -> Array:
    """The weights [spoke, ring] that integrate a smooth intensity times ``mask(x, y)``, which is even in y.

    Each is the integral of the mask times the function that interpolates from its point: a polynomial in ρ² times a
    Fourier series. So the mask may have sharp edges. As in the kernels, the weight at -x is the imaginary part.
    """
    radii, areas = rings_between(inner, outer, _FINER * rings)
    fine, coarse = spoke_angles(_FINER * spokes, 2), spoke_angles(spokes, 2)
    values = mask(np.outer(np.cos(fine), radii), np.outer(np.sin(fine), radii)) * areas / (2 * len(fine))
    nodes, points = (legendre.legvander(2 * gauss_rule(count)[0] - 1, rings - 1) for count in (rings, len(radii)))
    orders = np.arange(len(coarse))
    around = np.linalg.solve(np.cos(np.outer(orders, coarse)), np.cos(np.outer(orders, fine)))
    weights = around @ values @ points @ np.linalg.inv(nodes)
    return weights[:spokes] + 1j * weights[: spokes - 1 : -1]


def sampled(values: Array, lattice: Lattice, x: Array, y: Array, degree: int = 1) -> Array:
    """Values on a square lattice, interpolated at these points. They are zero outside it."""
    from scipy.ndimage import map_coordinates

    return map_coordinates(values, np.array([y, x]) / lattice.pitch + lattice.size // 2, order=degree)
