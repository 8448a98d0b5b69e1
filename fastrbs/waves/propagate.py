"""Propagation of a Field to a parallel, shifted or tilted plane."""

import math
from functools import partial
from typing import Literal

import numpy as np

from fastrbs import checks
from fastrbs.errors import SamplingWarning, warn
from fastrbs.kernels.runtime.locks import ScratchLock
from fastrbs.resources import require_count
from fastrbs.waves.arguments import clean_pitch, clean_place
from fastrbs.waves.field import ALIASED, Field, assemble, is_aliased, window_of
from fastrbs.waves.grid import Pair, Window
from fastrbs.waves.plans.new_pitch import NewPitch, plan_new_pitch
from fastrbs.waves.plans.route import Carried, plan_route
from fastrbs.waves.plans.same_pitch import SamePitch, Settings, plan_same_pitch
from fastrbs.waves.remap import REMAPS

_MOST_PADDING = 1e6  # far past any memory; it keeps the sizes within integers
_SAME_CARRIER = 1e-13  # the rounding of a direction that has been turned and turned back


class Propagator:
    """``propagate``, planned once for fields like ``field``: call it with any field of that grid and precision.

    The plan is padded only if ``field`` needs it. A later field that would wrap round the window gets a warning.
    ``hops`` and ``padding`` (x, y) tell what was chosen. A pickled or deep-copied Propagator plans again, alike.
    """

    _measured = True  # whether the transforms will run often enough to be worth timing

    def __init__(
        self,
        field: Field,
        distance: float,
        shift: Pair | Literal["beam"] = (0.0, 0.0),
        tilt: Pair = (0.0, 0.0),
        method: str = "nufft",
        hops: int | None = None,
        *,
        source_tilt: Pair = (0.0, 0.0),
        padding: float | None = None,
        pitch: float | Pair | None = None,
    ) -> None:
        self._source = source = window_of(checks.instance("field", field, Field))
        self._dtype = field.values.dtype
        method = checks.choice("method", method, REMAPS)
        distance = checks.number("distance", distance, "m")
        angle = partial(checks.angle, largest=math.pi / 2)
        self._route = route = plan_route(
            source,
            distance,
            shift=None if isinstance(shift, str) and shift == "beam" else clean_place("shift", shift),
            source_tilt=checks.pair("source_tilt", source_tilt, angle),
            tilt=checks.pair("tilt", tilt, angle),
            pitch=source.pitch if pitch is None else clean_pitch(pitch, _widest_light(source, distance)),
        )
        if hops is not None:
            require_count("hops", checks.count("hops", hops), "give fewer hops")
        if padding is not None:
            padding = checks.within("padding", padding, 1, _MOST_PADDING)

        self._lock = ScratchLock()
        self._plan: SamePitch | NewPitch
        self._trial_result: Carried | None = None
        if pitch is None:
            settings = Settings(method=method, dtype=self._dtype, measured=self._measured)
            self._plan, trial_result = plan_same_pitch(route, field.values, hops, padding, settings)
            self._trial_result = None if self._measured else trial_result
            self.hops, period = self._plan.hops, self._plan.period
        elif (hops, padding, method) == (None, None, "nufft"):
            self._plan = plan_new_pitch(route, field.values)
            self.hops, period = 1, source
        else:
            raise ValueError("pitch needs no window and no interpolation; leave out hops, padding and method")
        self.padding = tuple(period.size(axis) / source.size(axis) for axis in (0, 1))

    def __call__(self, field: Field, out: Field | None = None) -> Field:
        """The field on the far plane. ``out``, a Field of the same shape and precision, is overwritten and returned."""
        self._check_fit(field, out)
        was_aliased = is_aliased(field)
        if self._trial_result is None:
            with self._lock:
                values, notices, aliased = self._plan(
                    np.empty_like(field.values) if out is None else out.values, field.values
                )
        else:
            values, notices, aliased = self._trial_result
            if out is not None:
                out.values[:], values = values, out.values
        across, down, _ = self._route.step
        result = assemble(values, self._route.target, (field.center[0] + across, field.center[1] + down), out)
        result._aliased = aliased or was_aliased
        for notice in [*notices, *[f"the result is unreliable, as {ALIASED}"] * was_aliased]:
            warn(notice, SamplingWarning)
        return result

    def _check_fit(self, field: Field, out: Field | None) -> None:
        given, planned = window_of(checks.instance("field", field, Field)), self._source
        same_carrier = math.dist(given.carrier, planned.carrier) < _SAME_CARRIER
        same_grid = given._replace(carrier=planned.carrier) == planned
        if not (same_carrier and same_grid and field.values.dtype == self._dtype):
            raise ValueError(
                f"field must have the grid and precision that were planned for ({planned}, {self._dtype}), "
                f"not {given}, {field.values.dtype}; make a Propagator for this field"
            )
        if out is not None:
            target = checks.instance("out", out, Field).values
            if (target.shape, target.dtype) != (planned.shape, self._dtype) or not target.flags.writeable:
                raise ValueError(f"out must be a writable Field of shape {planned.shape} and type {self._dtype}")


class _OneOff(Propagator):
    """Called once, with the field that it was planned for, whose result the planning may have found already."""

    _measured = False


def _widest_light(source: Window, distance: float) -> float:
    """The width to which the steepest waves of a grid spread, in metres: no sensible pitch is coarser."""
    return max(source.width(axis) + source.wavelength * abs(distance) / source.pitch[axis] for axis in (0, 1))


def propagate(
    field: Field,
    distance: float,
    shift: Pair | Literal["beam"] = (0.0, 0.0),
    tilt: Pair = (0.0, 0.0),
    method: str = "nufft",
    hops: int | None = None,
    *,
    source_tilt: Pair = (0.0, 0.0),
    padding: float | None = None,
    out: Field | None = None,
    pitch: float | Pair | None = None,
) -> Field:
    """The field on another plane, by the exact band-limited angular spectrum. Evanescent waves are dropped.

    distance: metres along z between the windows' centres; negative goes backwards.
    shift: the window's move (x, y) in metres, or "beam" to follow the carrier.
    tilt: (tilt_x, tilt_y) in radians; the new plane turns about its window's centre by Ry(tilt_y) Rx(tilt_x).
        The result's coordinates and carrier are in that plane's own frame.
    method: how the spectrum is remapped for a tilt: "nufft", or interpolated, "cubic" or "linear".
        An interpolated result has the type of the field, but may have the rounding of single precision.
    hops: hops of the sliding window; by default the fewest that keep light from coming round it.
    source_tilt: the tilt of the plane that ``field`` lies on, to come back from a tilted plane.
    padding: the working window's width, in widths of the field; by default as much as the field needs.
    out: a Field to overwrite with the result, which may be ``field``.
    pitch: the result's, in metres, one number or (x, y): finer for a focus, coarser for a far field. It has as many
        points as ``field``. A far field's phase is right at each point, but may turn too fast to propagate further.
    """
    step = _OneOff(field, distance, shift, tilt, method, hops, source_tilt=source_tilt, padding=padding, pitch=pitch)
    return step(field, out)
