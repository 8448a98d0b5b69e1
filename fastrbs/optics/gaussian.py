"""The Gaussian beam of a stable cavity, in closed form.

If the apertures do not clip it, they hardly clip the next few modes either. Loss then cannot single it out, and in a
confocal cavity neither can phase, so the solver has to start from it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastrbs.optics.ends.cats_eye import EyeEnd
from fastrbs.optics.ends.mirror import MirrorEnd
from fastrbs.optics.ends.window import ReturnWindow, Source
from fastrbs.optics.geometry.rays import gap, mirror_radii, off_confocal
from fastrbs.optics.layout import Layout
from fastrbs.waves.grid import Pair

_CLEAR_RADII = 1.9  # beam radii to the nearest rim; a tighter aperture tells the modes apart by their loss
_CUT_OFF_SHARE = 0.01  # of the accuracy: the power that a mode may have beyond the part of a mirror that is kept
_FADE_ZONES = 1.5  # as in soft_edge
_SPARE_RADII = 1.0  # more, so that the field near the cut is right too


class Gaussian(NamedTuple):
    """As it arrives at the near port: the 1/e amplitude ``radius`` and the ``center``, in metres.

    curvature: of its wavefront, per metre; positive if it diverges.
    Its spectrum has the 1/e radius ``spread`` about a frequency of size ``slant``, in cycles per metre.
    on_mirrors: for each end, the beam's radius and the distance of its centre from the axis.
    filled: the largest share of a port's clear radius that is lit by the widest mode which passes all apertures.
    """

    radius: float
    center: Pair
    curvature: float
    spread: float
    slant: float
    on_mirrors: tuple[Pair, Pair]
    filled: float


def contained_gaussian(layout: Layout) -> Gaussian | None:
    """The paraxial fundamental mode, if there is one and it stays well inside both ends."""
    wavelength, (near, far) = layout.wavelength, layout.ends
    fresnel_squared = wavelength * (layout.length - near.setback - far.setback)
    g1, g2 = off_confocal(1 + fresnel_squared * near.figure.xx, 1 + fresnel_squared * far.figure.xx)
    radii = mirror_radii(g1, g2, fresnel_squared)
    if radii is None:
        return None
    # The axis is the one line that is normal to both mirrors.
    near_tilt, far_tilt = (np.array([end.figure.x, end.figure.y]) * fresnel_squared / 2 for end in layout.ends)
    centers = [(far_tilt + g2 * near_tilt) / (1 - g1 * g2), (near_tilt + g1 * far_tilt) / (1 - g1 * g2)]

    at_ports, widest = [], math.inf  # the second is in beam radii
    for end, radius, center in zip(layout.ends, radii, centers, strict=True):
        # The beam's 1/q: the wavefront's curvature, which on a mirror is the mirror's, plus iλ/πw².
        on_mirror = complex(-wavelength * end.figure.xx, wavelength / (math.pi * radius**2))
        at_ports.append(gap(end.setback).carry(on_mirror))
        for matrix, clear in end.clearances:
            on_aperture = _radius(matrix.carry(at_ports[-1]), wavelength)
            if math.hypot(*center) + _CLEAR_RADII * on_aperture > clear:
                return None
            widest = min(widest, clear / on_aperture)
    shares = [widest * _radius(q, wavelength) / end.clear_radius for q, end in zip(at_ports, layout.ends, strict=True)]
    return Gaussian(
        radius=_radius(at_ports[0], wavelength),
        center=(centers[0][0], centers[0][1]),
        curvature=at_ports[0].real,
        spread=math.hypot(1 / (math.pi * radii[0]), near.figure.xx * radii[0]),
        slant=math.dist(*centers) / abs(fresnel_squared),
        on_mirrors=((radii[0], math.hypot(*centers[0])), (radii[1], math.hypot(*centers[1]))),
        filled=min(max(shares), 1.0),
    )


def _lobes_and_tail(count: int, accuracy: float) -> Pair:
    """A mode of order n has its outermost lobe within w √(n + 1), and less than exp(-2 t²) of its power t w further."""
    order = math.ceil((math.sqrt(8 * count + 1) - 3) / 2)  # there are n + 1 modes of each order n
    return math.sqrt(order + 1), math.sqrt(-math.log(_CUT_OFF_SHARE * accuracy) / 2)


def reach_of_modes(count: int, accuracy: float) -> float:
    """The beam radii that hold the first so many modes."""
    return sum(_lobes_and_tail(count, accuracy)) + _SPARE_RADII


def within_the_modes(layout: Layout, beam: Gaussian, count: int, accuracy: float) -> Layout:
    """The layout, with a resonator's mirrors or a wide receiver cut down to the part that ``count`` modes light."""
    lobes, tail = _lobes_and_tail(count, accuracy)
    (near, far), (near_radius, _), (far_radius, _) = layout.ends, *beam.on_mirrors
    if isinstance(near, MirrorEnd) and isinstance(far, MirrorEnd):
        first, second = (off_axis + reach_of_modes(count, accuracy) * radius for radius, off_axis in beam.on_mirrors)
        return layout._replace(ends=(near.cut_to(first), far.cut_to(second)))
    # The medium's rim must be dark too, because a window would lose its edge waves.
    radii = far_radius * (lobes + tail + _SPARE_RADII * np.arange(3.0)[None])
    on_the_rim = math.exp(-2 * max(near.clear_radius / near_radius - lobes + 1, 0) ** 2)
    if not isinstance(far, EyeEnd) or on_the_rim > _CUT_OFF_SHARE * accuracy or radii.max() > far.clear_radius / 2:
        return layout
    source = Source(vergence=1 / layout.length, spread=near.clear_radius / layout.length)
    window = ReturnWindow(
        radii, tangential=(1.0, 0.0), zones=_FADE_ZONES, error=_CUT_OFF_SHARE * accuracy, source=source
    )
    return layout._replace(ends=(near, replace(far, window=window)), window_error=window.error)


def _radius(inverse_q: complex, wavelength: float) -> float:
    return math.sqrt(wavelength / (math.pi * inverse_q.imag))
