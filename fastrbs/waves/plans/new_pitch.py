"""Propagation to a grid of another pitch, for a focus or a far field."""

import math
from typing import Any

import numpy as np

from fastrbs.kernels.blas import serial_blas
from fastrbs.kernels.jit import Array
from fastrbs.resources import require_memory
from fastrbs.waves.grid import cycles
from fastrbs.waves.inspection import CROWDED_SHARE, Profiles, places_of, spectra_of, undersampling
from fastrbs.waves.plans.far_zoom import FarZoom, far_crossing
from fastrbs.waves.plans.near_zoom import NearZoom, period_for, waves_for
from fastrbs.waves.plans.route import Carried, Route

_FEW_WAVES = 4  # for each point of the field: what a window padded twofold has, and as cheap as a far field can be
_LONGEST_PERIOD = 2**22  # points; past this, merely to list a period's frequencies costs more than a far field
_BYTES_PER_FREQUENCY = 32  # of that list
_BYTES_PER_POINT = 256  # both windows' coordinates and the transforms' buffers, in double precision


class NewPitch:
    """Carries values along a route, by the cheaper of the angular spectrum and the far field's integral."""

    def __init__(self, route: Route) -> None:
        rows, columns = route.window.shape
        require_memory(
            _BYTES_PER_POINT * rows * columns, f"a new pitch for {columns} × {rows} points", "crop the field"
        )
        self._route = route
        with serial_blas():
            self._zoom = _cheaper_zoom(route)

    def __reduce__(self) -> tuple[Any, ...]:
        return NewPitch, (self._route,)  # FFT plans cannot travel

    def __call__(self, out: Array, values: Array) -> Carried:
        """``out`` may be ``values``."""
        places, spectra = places_of(values), spectra_of(values)
        notices = undersampling(values, spectra, self._route.source) + _too_coarse(self._route, places, spectra)
        out[:] = self._zoom(values)
        return Carried(out, notices)


def _cheaper_zoom(route: Route) -> NearZoom | FarZoom:
    points, period = math.prod(route.window.shape), period_for(route)
    longest = max(period.shape)
    waves = waves_for(route, period) if longest <= _LONGEST_PERIOD else None
    near_cost = math.inf if waves is None else len(waves.u) * len(waves.v)
    if near_cost > _FEW_WAVES * points:
        crossing = far_crossing(route)
        if crossing is not None and len(crossing.pivots) * points < near_cost:
            return FarZoom(route, crossing)
    if waves is None:
        require_memory(_BYTES_PER_FREQUENCY * longest, f"a window {longest} points wide", "give a finer pitch")
        waves = waves_for(route, period)
    return NearZoom(route, waves)


def _too_coarse(route: Route, places: Profiles, spectra: Profiles) -> list[str]:
    """A notice if the result has detail between its points.

    Near the source, the finest detail comes from the steepest waves. Far from it, the wavefront's own curvature aside,
    it comes from the two ends of the lit part, as Young's fringes do. A pitch that holds either is fine enough.
    """
    source, (_, stretch) = route.source, route.stretches
    for axis, name in enumerate("xy"):
        offsets, spectrum = source.offsets(axis), spectra[axis]
        steepest = _extent(spectrum, np.abs(cycles(len(spectrum)))) / source.pitch[axis]
        radius = _extent(places[axis], np.abs(offsets - places[axis] @ offsets))
        distance = math.hypot(*route.step)
        fringes = max(radius, source.pitch[axis]) / (source.wavelength * distance) if distance else math.inf
        finest = min(steepest, fringes) * stretch[axis]  # cycles per metre
        if 2 * finest * route.pitch[axis] > 1 + 1e-9:
            return [
                f"the result is undersampled along {name}: it is right at each point, but has detail between them; "
                f"the pitch is {route.pitch[axis]:.3g} m, and {1 / (2 * finest):.3g} m or less is needed"
            ]
    return []


def _extent(profile: Array, sizes: Array) -> float:
    """The size beyond which too little of the power lies to count."""
    largest_first = np.argsort(-sizes)
    counted = np.cumsum(profile[largest_first]) > CROWDED_SHARE
    return float(sizes[largest_first][counted].max(initial=0.0))
