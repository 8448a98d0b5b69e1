"""The geometry of one propagation, and the window that it needs."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.kernels.jit import Array
from fastrbs.waves.grid import Pair, Triple, Window, direction, rotation
from fastrbs.waves.inspection import power_share
from fastrbs.waves.remap import footprint
from fastrbs.waves.sliding import Band, SlidingWindow, fresnel_length, steepest_walk

_MARGIN, _BLUR = 3.0, 2.2  # Fresnel lengths; the fading band then costs under 1e-7 in amplitude
_DOUBLE = np.dtype(np.complex128)


class Route(NamedTuple):
    """From a plane turned by ``source_turn``, by ``step``, to a plane turned by ``turn``; None is no turn.

    ``window`` is the field's grid with the carrier as the unturned frame sees it.
    """

    window: Window
    step: Triple
    source_turn: Array | None
    turn: Array | None

    @property
    def tilted(self) -> bool:
        """Whether either plane is turned."""
        return self.source_turn is not None or self.turn is not None

    def extent(self, turn: Array | None) -> Array:
        """The width (x, y) of the unturned plane whose light meets the window on a turned one."""
        widths = np.array([self.window.width(0), self.window.width(1)])
        if turn is None:
            return widths
        spread = np.minimum(self.window.wavelength / (2 * np.array(self.window.pitch)), 1)
        return np.abs(footprint(self.window.carrier, turn)) @ widths + spread * (np.abs(turn[2, :2]) @ widths)

    @property
    def stretch(self) -> Pair:
        """By how much the tilts widen the spectrum, at most, along x and y."""
        maps = [np.eye(2)]
        if self.source_turn is not None:
            maps.append(np.linalg.inv(footprint(self.window.carrier, self.source_turn)))
        if self.turn is not None:
            maps.append(maps[-1] @ footprint(self.window.carrier, self.turn))
        x, y = np.linalg.norm(maps, axis=2).max(axis=0).tolist()
        return x, y

    @property
    def band(self) -> Band:
        """All light that can get from the first window to the second."""
        x, y = ((self.extent(self.source_turn) + self.extent(self.turn)) / 2).tolist()
        return Band((x, y), (x, y), _MARGIN, _BLUR)

    def safe_size(self, axis: int, hops: int) -> int:
        """Points along one axis of a window round which no light comes back."""
        fresnel, band, pitch = fresnel_length(self.window, self.step[2]), self.band, self.window.pitch[axis]
        longest = min(band.longest(axis, fresnel), steepest_walk(self.window, self.step, axis) + _MARGIN * fresnel)
        # Interpolation wants a smooth spectrum, and a rim wants room.
        least = (2 * self.window.width(axis)) if self.tilted or hops > 1 else 0
        return math.ceil(max(band.span[axis] + longest + 16 * pitch, least) / pitch)

    def clear(self, period: Window) -> Pair:
        """Half-widths inside the absorbing rim: it lies in the padding, or takes the window's outer third."""
        fresnel = fresnel_length(self.window, self.step[2])
        lit = np.maximum(self.extent(self.source_turn), self.extent(self.turn)) / 2 + fresnel
        x, y = (float(min(lit[axis], period.width(axis) / 3)) for axis in (0, 1))
        return x, y


def plan_route(source: Window, distance: float, shift: Pair | None, source_tilt: Pair, tilt: Pair) -> Route:
    """The route for a field on ``source``; with no ``shift`` the window follows the carrier."""
    source_turn, turn = (rotation(*angles) if any(angles) else None for angles in (source_tilt, tilt))
    beam = direction(source.carrier) if source_turn is None else source_turn @ direction(source.carrier)
    for name, axial in (("source_tilt", beam[2]), ("tilt", 1.0 if turn is None else beam @ turn[:, 2])):
        if axial < 1e-3:
            raise ValueError(f"{name} turns the plane edge-on to the beam, or past that; use a smaller angle")
    x, y, z = beam.tolist()
    across, down = (distance * x / z, distance * y / z) if shift is None else shift
    return Route(source._replace(carrier=(x, y)), (across, down, distance), source_turn, turn)


class Spill:
    """Measures, along one axis, the share of the power that a planned window wraps round or cuts off wrongly."""

    def __init__(self, route: Route, axis: int, period: Window, hops: int) -> None:
        window, step = route.window, route.step
        # The light that matters runs along the window's move, which fixes its direction on the other axis.
        sideways = step[1 - axis] / math.hypot(*step) * math.copysign(1, step[2]) if step[2] else 0.0
        if math.hypot(window.carrier[axis], sideways) >= 1:
            sideways = 0.0
        span = (route.band.span[axis], math.inf)
        band = Band(span, span, _MARGIN, _BLUR)
        self._models = []
        for size, count in ((period.size(axis), hops), (route.safe_size(axis, 1), 1)):
            line = Window((2, size), (window.pitch[axis], 1e30), window.wavelength, (window.carrier[axis], sideways))
            clear = (route.clear(period)[axis], math.inf)
            self._models.append((size, SlidingWindow(line, (step[axis], 0.0, step[2]), band, count, clear, _DOUBLE)))

    def __call__(self, lines: Array) -> float:
        """``lines`` are the field's two sketches along this axis."""
        results = []
        for size, slide in self._models:
            padded = np.zeros((2, size), _DOUBLE)
            inside = padded[:, size // 2 - lines.shape[1] // 2 :][:, : lines.shape[1]]
            inside[:] = lines
            slide(padded, padded)
            results.append(inside)
        return power_share(results[0] - results[1], lines)
