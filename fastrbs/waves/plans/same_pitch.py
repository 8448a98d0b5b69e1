"""Propagation that keeps the pitch: FFTs on a periodic window, padded as far as the field needs."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.elementwise import shift_window
from fastrbs.kernels.fft import fast_size
from fastrbs.kernels.runtime.threads import run
from fastrbs.resources import require_count, require_memory
from fastrbs.waves.grid import Window
from fastrbs.waves.inspection import Profiles, places_of, rough_interpolation, shares, spectra_of, undersampling
from fastrbs.waves.plans.onto_tilt import InterpolatedOntoTilt, SummedOntoTilt
from fastrbs.waves.plans.route import NUFFT_TOLERANCE, Carried, Propagation
from fastrbs.waves.plans.wrap_around import WrapAround, lit_range
from fastrbs.waves.remap import Operator, Tilt, plan_remap
from fastrbs.waves.sliding import SlidingWindow, fewest_hops

_PADDED_WRAP_AROUND = 1e-9  # a share of the power; a plan that might get more than this wrong is padded
_ANNOUNCED_WRAP_AROUND = 1e-6  # and a call that does get more than this wrong is warned of
_LINE_BYTES = 2**10  # for each point of a window's width: a block of rows, and the tables along one axis
_REMAP_BYTES = 64  # for each point of a tilted window: its frequencies, and the NUFFT's copy and order of them


class Settings(NamedTuple):
    """How to plan. ``measured`` tells whether the transforms will run often enough to be worth timing."""

    method: str
    dtype: np.dtype
    measured: bool


class SamePitch:
    """Carries values along a route in ``hops`` hops, on the periodic window ``period``."""

    def __init__(self, route: Propagation, period: Window, hops: int, settings: Settings) -> None:
        self.period, self.hops = period, hops
        self._route, self._settings = route, settings
        self._wrap_arounds = _wrap_arounds(route, period, hops)
        x, y = np.max([(1.0, 1.0), *route.stretches], axis=0).tolist()
        self._stretch = (x, y)

        buffered, dtype = route.source_turn is not None or hops > 1, settings.dtype
        bytes_per_point = (4 if buffered or route.tilted else 2) * dtype.itemsize
        if route.tilted:
            bytes_per_point += _REMAP_BYTES + 4 * dtype.itemsize  # the NUFFT's grid is twice as fine each way
        rows, columns = period.shape
        remedy = "use a shorter distance, a fixed padding, or pitch= for a far field"
        require_memory(rows * columns * bytes_per_point, f"a window of {columns} × {rows} points", remedy)

        shape = period.shape if buffered else route.window.shape
        clear = route.clear(period)
        if settings.method != "nufft" and route.tilted and not buffered:
            dtype = np.dtype(np.complex64)  # see InterpolatedOntoTilt
        slide = SlidingWindow(period, route.step, route.band, hops, clear, dtype, shape, settings.measured)
        self._slide: SlidingWindow | SummedOntoTilt | InterpolatedOntoTilt = slide
        self._buffer = np.empty(shape, dtype) if buffered else None
        if buffered:
            self._off_source = self._remap(slide, route.source_turn, onto=False)
            self._onto_target = self._remap(slide, route.turn, onto=True)
        elif route.turn is not None:
            tilt = Tilt(period, route.turn, slide.rows, slide.columns)
            if settings.method == "nufft":
                self._slide = SummedOntoTilt(slide, tilt, shape, NUFFT_TOLERANCE)
            else:
                self._slide = InterpolatedOntoTilt(slide, tilt, shape, settings.method, settings.measured)

    def __reduce__(self) -> tuple[Any, ...]:
        return SamePitch, (self._route, self.period, self.hops, self._settings)  # FFT plans cannot travel

    def _remap(self, slide: SlidingWindow, turn: Array | None, onto: bool) -> Operator:
        if turn is None:
            return lambda values: None
        tilt = Tilt(self.period, turn, slide.rows, slide.columns)
        return plan_remap(tilt, onto, self._settings.method, NUFFT_TOLERANCE, self._settings.dtype)

    def __call__(self, out: Array, values: Array) -> Carried:
        """``out`` may be ``values``."""
        places = places_of(values)
        spectra = self._begin(values)
        notices = self._inspect(values, places, spectra)
        at_risk = self._axes_at_risk(places, spectra, _ANNOUNCED_WRAP_AROUND)
        if at_risk and np.may_share_memory(out, values):
            values = values.copy()
        self._finish(out)
        if at_risk:
            at_risk = self._axes_at_risk(places, spectra, _ANNOUNCED_WRAP_AROUND, out)
        wrong = sum(self._wrap_arounds[axis].wrong_share(values, _ANNOUNCED_WRAP_AROUND) for axis in at_risk)
        if wrong:
            notices.append(
                f"light leaves the window: about {min(wrong, 1):.2g} of the result's power is wrong, wrapped round or "
                "cut off; plan for this field with padding=None, let the window follow the beam with shift, or for a "
                "far field give pitch"
            )
        return Carried(out, notices)

    def try_out(self, values: Array, places: Profiles) -> tuple[Carried, list[int]]:
        """The result, and the axes along which this window may be too narrow to keep."""
        spectra = self._begin(values)
        out = np.empty_like(values)
        self._finish(out)
        at_risk = self._axes_at_risk(places, spectra, _PADDED_WRAP_AROUND)
        if at_risk:
            at_risk = self._axes_at_risk(places, spectra, _PADDED_WRAP_AROUND, out)
        return Carried(out, [] if at_risk else self._inspect(values, places, spectra)), at_risk

    def _begin(self, values: Array) -> Profiles:
        """Transform the values, and return the spectra that were seen on the way."""
        source = values
        if self._buffer is not None:
            source = self._buffer
            _copy_centred(source, values)
            self._off_source(source)
        along_x, along_y = self._slide.begin(source)
        if self._route.source_turn is not None:  # those were of the remapped field
            return spectra_of(values)
        return shares(along_x), shares(along_y)

    def _finish(self, out: Array) -> None:
        if self._buffer is None:
            self._slide.finish(out)
        else:
            self._slide.finish(self._buffer)
            self._onto_target(self._buffer)
            _copy_centred(out, self._buffer)

    def _inspect(self, values: Array, places: Profiles, spectra: Profiles) -> list[str]:
        route, method = self._route, self._settings.method
        notices = undersampling(values, spectra, route.window, self._stretch)
        if route.tilted and method != "nufft":
            notices += rough_interpolation(places, route.window, self.period, method)
        return notices

    def _axes_at_risk(
        self, places: Profiles, spectra: Profiles, tolerance: float, out: Array | None = None
    ) -> list[int]:
        result = None if out is None or self._route.tilted else places_of(out)
        return [
            axis
            for axis, wrap_around in self._wrap_arounds.items()
            if wrap_around.may_leak(places, spectra, tolerance, result)
        ]


def _copy_centred(out: Array, source: Array) -> None:
    down = source.shape[0] // 2 - out.shape[0] // 2
    right = source.shape[1] // 2 - out.shape[1] // 2
    run(shift_window, out, source, down, right)


def _wrap_arounds(route: Propagation, period: Window, hops: int) -> dict[int, WrapAround]:
    """An estimator of the wrap-around for each axis on which the window is not safe for every field."""
    unsafe = [axis for axis in (0, 1) if period.size(axis) < route.safe_size(axis, hops)]
    return {axis: WrapAround(route, axis, period, hops) for axis in unsafe}


def plan_same_pitch(
    route: Propagation, values: Array, hops: int | None, padding: float | None, settings: Settings
) -> tuple[SamePitch, Carried | None]:
    """The plan for fields like ``values``, and their result if it was found on the way."""
    widest = max(route.safe_size(axis, hops or 1) for axis in (0, 1))
    remedy = "use a shorter distance, or pitch= for a far field"
    require_memory(_LINE_BYTES * widest, f"a window {widest} points wide", remedy)
    if padding is None:
        return _pad_as_needed(route, values, hops or 1, settings)
    period = route.window
    if padding > 1:
        rows, columns = (fast_size(math.ceil(size * padding)) for size in period.shape)
        period = period._replace(shape=(rows, columns))
    return SamePitch(route, period, hops or _hops_needed(route, period, values), settings), None


def _pad_as_needed(
    route: Propagation, values: Array, hops: int, settings: Settings
) -> tuple[SamePitch, Carried | None]:
    """Try the field with no more padding than it plainly needs, and add more where light may wrap around."""
    places = places_of(values)
    spreads_past = route.fresnel > max(route.band.span)  # as any field then does
    padded = {axis for axis in (0, 1) if route.tilted or spreads_past or _lit_to_the_edge(route.window, places, axis)}

    def plan() -> SamePitch:
        x, y = (fast_size(route.safe_size(i, hops)) if i in padded else route.window.size(i) for i in (0, 1))
        return SamePitch(route, route.window._replace(shape=(y, x)), hops, settings)

    if len(padded) < 2:
        trial = plan()
        result, at_risk = trial.try_out(values, places)
        if not at_risk:
            return trial, result
        padded.update(at_risk)
        del trial, result  # to make room
    return plan(), None


def _lit_to_the_edge(window: Window, places: Profiles, axis: int) -> bool:
    offsets = window.offsets(axis)
    return lit_range(places[axis], offsets, _PADDED_WRAP_AROUND) == (offsets[0], offsets[-1])


def _hops_needed(route: Propagation, period: Window, values: Array) -> int:
    """One hop if the field stays within a fixed window; else enough for the rim to absorb all that leaves."""
    estimators = _wrap_arounds(route, period, hops=1).values()
    if not estimators:
        return 1
    places, spectra = places_of(values), spectra_of(values)
    at_risk = [wrap_around for wrap_around in estimators if wrap_around.may_leak(places, spectra, _PADDED_WRAP_AROUND)]
    if not any(wrap_around.wrong_share(values, _PADDED_WRAP_AROUND) for wrap_around in at_risk):
        return 1
    hops = fewest_hops(period, route.step, route.band, route.clear(period))
    require_count("hops", hops, "use more padding")
    return hops
