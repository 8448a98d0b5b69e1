"""Crossing the room in one step, or in one from each screen to the next.

To second order about the line between the windows' centres, the Rayleigh-Sommerfeld kernel is a separable Fresnel
kernel between two weak phase screens, once the far plane is sampled on a sheared lattice. In a suitable real basis that
kernel is diagonal, so the step itself is one small multiplication, the same in both directions.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.basis import BasisMaps
from fastrbs.kernels.elementwise import multiply
from fastrbs.kernels.runtime.threads import run
from fastrbs.optics.channels.route import free_path_lengths, plan_route
from fastrbs.optics.layout import Layout
from fastrbs.optics.ports import Channel, Port, ScreenTable
from fastrbs.optics.resolution import Resolution
from fastrbs.waves.grid import Lattice

# Prolates are left out below this gain times the root of the accuracy, since they change gamma only to second order.
# The values are tuned on the accuracy survey.
_SMALLEST_GAIN, _GAIN_FALL = 0.1, 0.7  # on level 0, and the factor from each level to the next
_MOST_SKEW = 0.3  # of the frequencies that a free path carries on level 0, which an oblique lattice's chirp may take up
_MODE_SPREAD = 2.0  # Fresnel lengths beyond the medium's radius, that hold nearly all of a mode at the receiver
_LEAST_CYCLES = 3.5  # per Fresnel length of the room, that any free path beside a screen carries


def _free_lengths(layout: Layout) -> list[float]:
    """The lengths of the free paths, without those between an end and a screen on its own plane."""
    return [length for length in free_path_lengths(layout) if length > 0]


def can_cross(layout: Layout) -> bool:
    """Whether each free path is long enough. Between near planes an oblique beam's lattices differ by a steep chirp."""
    lengths = _free_lengths(layout)
    if len(lengths) == 1:
        return True
    fresnel_squared = layout.wavelength * min(lengths)
    tangent_squared = (layout.length / layout.span[2]) ** 2 - 1
    skew = tangent_squared * max(end.clear_radius for end in layout.ends) / fresnel_squared
    return bool(skew <= _MOST_SKEW * max(_LEAST_CYCLES / layout.fresnel, 1 / math.sqrt(fresnel_squared)))


def model_error(layout: Layout, gamma: float) -> float:
    """A bound on the error in gamma from the kernel's dropped terms; 1 where the channel cannot cross at all.

    Third order: a tilted aperture is nearer at one side, by r sin θ, and the Fresnel phase of the path that it ends
    changes in proportion. Fourth order: the paraxial phase is short by a quarter of the squared angle. Both act only
    through diffraction, and so in proportion to γ (1 - γ). The factor is empirical: it covers the differences from the
    exact channel on the links of the accuracy survey.
    """
    if not can_cross(layout):
        return 1.0
    if layout.paraxial:
        return 0.0
    (near, far), lengths = layout.ends, _free_lengths(layout)
    near_sine = math.hypot(*layout.span[:2].tolist()) / layout.length
    far_sine = math.hypot(*(layout.span @ layout.turn)[:2].tolist()) / layout.length
    # The outer part of a window holds only edge waves.
    far_radius = min(
        far.clear_radius, near.clear_radius + _MODE_SPREAD * layout.fresnel if layout.window_error else math.inf
    )
    third = near.clear_radius * near_sine / lengths[0] + far_radius * far_sine / lengths[-1]
    of_a_mode = max(near.frequency_shift, far.frequency_shift) / 2 + 1 / layout.fresnel
    frequency = min(of_a_mode, (near.clear_radius + far_radius) / layout.fresnel**2)
    fourth = math.pi * (layout.fresnel * frequency) ** 2 * (layout.wavelength * frequency) ** 2 / 4
    return (third + fourth) * gamma * (1 - gamma) / 3


def largest_side(layout: Layout, resolution: Resolution) -> int:
    """About how many rows the channel's largest array has, known before it is planned."""
    route = plan_route(layout, resolution)
    sides = [path.terms for path in route.paths]
    for screen, (before, after) in zip(route.screens, pairwise(route.paths), strict=True):
        sides.append(screen.lattice(before, after, resolution.level).size // 2)  # it has far fewer arrays than states
    return max(sides)


class DirectChannel(Channel):
    """The one-step channel. Its state holds the coefficients of the path that the light is on, padded with zeros."""

    hops = 0

    def __init__(self, layout: Layout, resolution: Resolution) -> None:
        near_view, far_view = layout.views
        route, dtype = plan_route(layout, resolution), resolution.dtype
        smallest_gain = _SMALLEST_GAIN * math.sqrt(resolution.accuracy) * _GAIN_FALL**resolution.level
        bases, gains = zip(*(path.diagonalised(smallest_gain) for path in route.paths), strict=True)
        self._near_bases, self._terms = bases[0], max(map(len, gains))

        near_phase = route.paths[0].phase(near_view.across).plus(near_view.ramp)
        far_phase = route.paths[-1].phase(route.far_across).plus(far_view.ramp.sheared(route.far.shear))
        self.ports = (
            Port(route.near, self.near_basis(route.near), near_phase),
            Port(route.far, self._padded(bases[-1](route.far, 1)), far_phase),
        )

        crossings = [partial(_cross, (padded[:, None] * padded).astype(dtype)) for padded in map(self._padded, gains)]
        self._outbound, self._inbound = [crossings[0]], [crossings[0]]
        self.screens = []
        for index, screen in enumerate(route.screens):
            before, after = route.paths[index : index + 2]
            lattice = screen.lattice(before, after, resolution.level)
            phase = before.phase(screen.across).plus(after.phase(screen.across))
            table = phase.table(lattice.coordinates, lattice.coordinates, dtype)
            table *= screen.mask(lattice, resolution.blur)
            self.screens.append(ScreenTable(screen.silhouettes, lattice, table))
            passage = _ScreenStep(table, (bases[index](lattice, 1), bases[index + 1](lattice, 0)))
            self._outbound = [*self._outbound, partial(passage.carry, 0), crossings[index + 1]]
            self._inbound = [crossings[index + 1], partial(passage.carry, 1), *self._inbound]

    def near_basis(self, lattice: Lattice) -> Array:
        return self._padded(self._near_bases(lattice, 0))

    def _padded(self, rows: Array) -> Array:
        if len(rows) == self._terms:
            return rows
        padded = np.zeros((self._terms, *rows.shape[1:]), rows.dtype)
        padded[: len(rows)] = rows
        return padded


def _cross(gains: Array, state: Array) -> None:
    state *= gains


class _ScreenStep:
    """Through one screen, between the bases of the free paths on its near (0) and far (1) side."""

    def __init__(self, table: Array, bases: tuple[Array, Array]) -> None:
        self._table, self._field = table, np.empty_like(table)
        self._maps = [BasisMaps(basis, self._field) for basis in bases]

    def carry(self, side: int, state: Array) -> None:
        """Take a state that arrives on one side to the other."""
        self._maps[side].expand(state)
        run(multiply, self._field, self._table)
        self._maps[1 - side].project(state)
