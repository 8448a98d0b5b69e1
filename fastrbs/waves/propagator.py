"""Propagation of a Field to a parallel, shifted or tilted plane."""

import math
from functools import partial
from typing import Literal

import numpy as np

from fastrbs import checks
from fastrbs.errors import SamplingWarning, warn
from fastrbs.kernels.elementwise import shift_window
from fastrbs.kernels.fft import fast_size
from fastrbs.kernels.jit import Array
from fastrbs.kernels.locks import ScratchLock
from fastrbs.kernels.threads import run
from fastrbs.resources import require_count, require_memory
from fastrbs.waves.field import Field, assemble, window_of
from fastrbs.waves.grid import Pair, Window
from fastrbs.waves.inspection import check_interpolation, check_sampling, sketches
from fastrbs.waves.remap import REMAPS, Operator, Tilt, plan_remap
from fastrbs.waves.route import Route, Spill, plan_route
from fastrbs.waves.sliding import SlidingWindow, fewest_hops, fresnel_length

_PADDED_SPILL = 1e-9  # a share of the power; a plan that would get more than this wrong is padded
_ANNOUNCED_SPILL = 1e-6
_REMEDY = "use a shorter distance, a coarser pitch, or a fixed padding"


class Propagator:
    """``propagate``, planned once for fields like ``field``: call it with any field of that grid and precision.

    The plan is padded only if ``field`` needs it. A later field that would wrap round the window gets a warning.
    ``hops`` and ``padding`` (x, y) tell what was chosen.
    """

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
    ) -> None:
        self._source = window_of(checks.instance("field", field, Field))
        self._dtype = field.values.dtype
        self._method = checks.choice("method", method, REMAPS)
        angle = partial(checks.angle, largest=math.pi / 2)
        self._route = route = plan_route(
            self._source,
            checks.number("distance", distance),
            None if isinstance(shift, str) and shift == "beam" else checks.pair("shift", shift),
            checks.pair("source_tilt", source_tilt, angle),
            checks.pair("tilt", tilt, angle),
        )
        if hops is not None:
            require_count("hops", checks.count("hops", hops), "give fewer hops")
        if padding is not None:
            padding = checks.within("padding", padding, 1, 1e6)
        self._period, self.hops, self._spills = _choose_window(route, field.values, hops, padding)
        self.padding = tuple(self._period.size(axis) / self._source.size(axis) for axis in (0, 1))
        self._stretch = route.stretch
        self._lock = ScratchLock()
        self._plan()

    _measured = True  # whether the transforms will run often enough to be worth timing

    def _plan(self) -> None:
        route, period, dtype = self._route, self._period, self._dtype
        buffered = route.tilted or self.hops > 1
        arrays = (2 + 2 * buffered) * dtype.itemsize + (64 + 4 * dtype.itemsize) * route.tilted
        rows, columns = period.shape
        require_memory(rows * columns * arrays, f"a window of {columns} × {rows} points", _REMEDY)
        shape = period.shape if buffered else self._source.shape
        clear = route.clear(period)
        self._slide = SlidingWindow(period, route.step, route.band, self.hops, clear, dtype, shape, self._measured)
        self._buffer = np.empty(shape, dtype) if buffered else None
        self._before, self._after = self._remap(route.source_turn, False), self._remap(route.turn, True)

    def _remap(self, turn: Array | None, onto: bool) -> Operator:
        if turn is None:
            return lambda values: None
        tilt = Tilt(self._period, turn, self._slide.rows, self._slide.columns)
        return plan_remap(tilt, onto, self._method, 1e-10, self._dtype)

    def __call__(self, field: Field, out: Field | None = None) -> Field:
        """The field on the far plane. ``out``, a Field of the same shape and precision, is overwritten and returned."""
        self._check_fit(field, out)
        route, values = self._route, np.empty_like(field.values) if out is None else out.values
        with self._lock:
            self._inspect(field.values)
            if self._buffer is None:
                self._slide(values, field.values)
            else:
                buffer = self._buffer
                down, right = (wide // 2 - narrow // 2 for wide, narrow in zip(buffer.shape, values.shape, strict=True))
                run(shift_window, buffer, field.values, -down, -right)
                self._before(buffer)
                self._slide(buffer, buffer)
                self._after(buffer)
                run(shift_window, values, buffer, down, right)
        window = route.window if route.turn is None else route.window.turned(route.turn)
        return assemble(values, window, (field.center[0] + route.step[0], field.center[1] + route.step[1]), out)

    def _check_fit(self, field: Field, out: Field | None) -> None:
        given, planned = window_of(checks.instance("field", field, Field)), self._source
        same_light = math.dist(given.carrier, planned.carrier) < 1e-13 and given.wavelength == planned.wavelength
        if (given.shape, given.pitch, field.values.dtype) != (planned.shape, planned.pitch, self._dtype) or (
            not same_light
        ):
            raise ValueError(
                f"field must have the grid and precision that were planned for ({planned}, {self._dtype}), "
                f"not {given}, {field.values.dtype}; make a Propagator for this field"
            )
        if out is not None:
            target = checks.instance("out", out, Field).values
            if (target.shape, target.dtype) != (planned.shape, self._dtype) or not target.flags.writeable:
                raise ValueError(f"out must be a writable Field of shape {planned.shape} and type {self._dtype}")

    def _inspect(self, values: Array) -> None:
        lines = sketches(values)
        check_sampling(lines, self._source, self._stretch)
        if self._route.tilted and self._method != "nufft":
            check_interpolation(lines, self._source, self._period, self._method)
        spilled = sum(spill(lines[axis]) for axis, spill in self._spills.items())
        if spilled > _ANNOUNCED_SPILL:
            warn(
                f"light leaves the window: about {min(spilled, 1):.2g} of the power wraps round or is cut off wrongly; "
                "plan for this field with padding=None, or let the window follow the beam with shift",
                SamplingWarning,
            )


class _OneOff(Propagator):
    _measured = False


def _choose_window(
    route: Route, values: Array, hops: int | None, padding: float | None
) -> tuple[Window, int, dict[int, Spill]]:
    """The periodic window, the hop count, and a spill gauge for each axis on which the window is not safe."""
    safe = [route.safe_size(axis, hops or 1) for axis in (0, 1)]
    require_memory(2**10 * max(safe), f"a window {max(safe)} points wide", "use a shorter distance or a coarser pitch")
    sizes = [route.window.size(axis) for axis in (0, 1)]
    spreads_past = fresnel_length(route.window, route.step[2]) > max(route.band.span)  # as any field then does
    if padding is None and (route.tilted or spreads_past):
        sizes = [fast_size(size) for size in safe]
    elif padding is not None and padding > 1:
        sizes = [fast_size(math.ceil(size * padding)) for size in sizes]

    def gauges(count: int) -> tuple[Window, dict[int, Spill]]:
        period = route.window._replace(shape=(sizes[1], sizes[0]))
        return period, {axis: Spill(route, axis, period, count) for axis in (0, 1) if sizes[axis] < safe[axis]}

    period, spills = gauges(hops or 1)
    lines = sketches(values)
    leaking = [axis for axis, spill in spills.items() if spill(lines[axis]) > _PADDED_SPILL]
    if leaking:
        if padding is None:
            for axis in leaking:
                sizes[axis] = fast_size(safe[axis])
        elif hops is None:
            hops = fewest_hops(period, route.step, route.band, route.clear(period))
            require_count("hops", hops, "use more padding")
        period, spills = gauges(hops or 1)
    return period, hops or 1, spills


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
) -> Field:
    """The field on another plane, by the exact band-limited angular spectrum. Evanescent waves are dropped.

    distance: metres along z between the windows' centres; negative goes backwards.
    shift: the window's move (x, y) in metres, or "beam" to follow the carrier.
    tilt: (tilt_x, tilt_y) in radians; the new plane turns about its window's centre by Ry(tilt_y) Rx(tilt_x).
        The result's coordinates and carrier are in that plane's own frame.
    method: how the spectrum is remapped for a tilt: "nufft", or interpolated, "cubic" or "linear".
    hops: hops of the sliding window; by default the fewest that keep light from coming round it.
    source_tilt: the tilt of the plane that ``field`` lies on, to come back from a tilted plane.
    padding: the working window's width, in widths of the field; by default as much as the field needs.
    out: a Field to overwrite with the result, which may be ``field``.
    """
    return _OneOff(field, distance, shift, tilt, method, hops, source_tilt=source_tilt, padding=padding)(field, out)
