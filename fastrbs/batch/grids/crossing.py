"""The way from the medium to the receiver and back, on a clear path.

Without the chirps, each way is a Fourier transform, and the receiver flips the light and multiplies it by an even
screen R. So the whole is a convolution with the transform of R, of which only offsets up to the medium's diameter
matter. It is found once for each beam, on as fine a grid as the receiver needs. Each round trip then needs only twice
as many frequencies across as the medium has points.

An even or an odd field is held on half of the grid, as [side, y, x] for x > 0, where the sides are y > 0 and y < 0. The
sum and the difference of its sides are each even or odd in both x and y, so their transforms are real matrices.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.grids.ends import phase_at, rim_terms
from fastrbs.kernels.lanes import (
    LANES,
    aligned,
    load,
    no_lanes,
    root,
    spread,
    store,
    sum_of,
    times,
    uncleared,
)
from fastrbs.kernels.matrices import doubled, multiply_inline, multiply_real, phasors, sines, smooth_step
from fastrbs.kernels.runtime.jit import lean_helper

MOST_POINTS = 256  # on the receiver, from its centre to the edge of its grid
_ROW = MOST_POINTS + LANES  # rows that are a power of two apart would share too few lines of the cache
_BESIDE_A_RIM = 1.5  # times as many points, if the window holds a rim
_RIM_PITCH = 0.15  # Fresnel lengths, on the first level, where a rim of the receiver is near the rays that return
_LIT_RIM = 1.5  # Fresnel lengths from those rays, within which it is near
_RIM_BLUR = 1.5  # pitches to either side of that rim


class Transforms(NamedTuple):
    """Doubled matrices for a grid of 2h points across and 4h frequencies, all at (i + ½) steps from the centre.

    waves: [cos or sin, h, 2h], from the points to the frequencies. transposed: [cos or sin, 2h, h].
    offsets: [cos or sin, 2h, 2h], from the offsets 0 to 2h - 1 between points, each with its opposite, to those;
        and then the transposes of both.
    counting: i + ½ for any grid. whole_numbers: i.
    """

    waves: Array
    transposed: Array
    offsets: Array
    counting: Array
    whole_numbers: Array


class Convolution(NamedTuple):
    """One thread's work arrays.

    screen: [side, Y, X], R on the receiver's grid, of which ``points`` holds the size that is in use.
    response: [side, 2h, 2h], the convolution in frequency. missing: the doubled share of the light at each frequency
        that misses the output coupler. spectrum: the same shape, of the latest field. The others are scratch.
    """

    transforms: Transforms
    screen: Array
    points: Array
    response: Array
    missing: Array
    spectrum: Array
    halves: Array
    partial: Array
    scratch: Array


@cache
def _transforms(half_size: int) -> Transforms:
    points, frequencies = np.arange(half_size) + 0.5, (np.arange(2 * half_size) + 0.5) / (4 * half_size)
    phases = 2 * math.pi * np.outer(points, frequencies)
    waves = np.array([np.cos(phases), np.sin(phases)])
    steps = 2 * math.pi * np.outer(frequencies, np.arange(2 * half_size))
    offsets = np.array([np.cos(steps), np.sin(steps)]) * np.where(np.arange(2 * half_size), 2, 1)
    numbers = np.arange(2 * MOST_POINTS)
    offsets = np.concatenate([offsets, offsets.swapaxes(1, 2)])
    return Transforms(*map(doubled, (waves, waves.swapaxes(1, 2), offsets, numbers + 0.5, numbers)))


def empty_convolution(half_size: int) -> Convolution:
    """Work arrays for a medium's grid of twice so many points across."""
    size = 2 * half_size
    return Convolution(
        _transforms(half_size),
        screen=uncleared(2, MOST_POINTS, _ROW),
        points=np.zeros(1, int),
        response=aligned(2, size, size),
        missing=aligned(2, size, size),
        spectrum=aligned(2, size, size),
        halves=aligned(2, half_size, half_size),
        partial=aligned(half_size, size),
        scratch=uncleared(4, MOST_POINTS, _ROW),
    )


@lean_helper
def _inside_rim(beam: Any, x: Any, y: float, blur: float) -> tuple[Any, Any]:
    """How open the receiver is at (x, y) and at (-x, -y), with its rim blurred by so many metres."""
    along_x, by_x = rim_terms(beam.far_rims, beam.far_tangential, 1 + 0j)
    along_y, by_y = rim_terms(beam.far_rims, beam.far_tangential, 1j)
    mixed = rim_terms(beam.far_rims, beam.far_tangential, 1 + 1j)[0] - along_x - along_y
    quadratic = (x * spread(along_x) + spread(mixed * y)) * x + spread(along_y * y * y)
    linear = x * spread(by_x) + spread(by_y * y)
    # The distance to the rim is what the terms lack of 1, over the length of their gradient there.
    gradient_x, gradient_y = x * spread(2 * along_x) + spread(mixed * y), x * spread(mixed) + spread(2 * along_y * y)
    gradient = root(gradient_x * gradient_x + gradient_y * gradient_y + spread(by_x**2 + by_y**2))
    scale, room = spread(1 / blur) / gradient, spread(1.0) - quadratic
    return smooth_step((room - linear) * scale), smooth_step((room + linear) * scale)


@lean_helper
def _lesser(one: Any, other: Any) -> Any:
    difference = one - other
    return (one + other - root(difference * difference)) * spread(0.5)


@lean_helper
def draw_receiver(crossing: Convolution, beam: Any, steepest: float, fineness: float) -> float:
    """Fill the screen with R, and return its pitch in metres; or 0 if it would need too many points.

    The sum over the screen has the local frequency (miss + offset) / λB, and is aliased where that is 1 / pitch.
    ``steepest`` is the largest offset on the medium, and ``fineness`` is 1 on the first level.
    """
    waist = min(beam.far_rims[0], beam.far_rims[1], beam.far_rims[2], beam.far_rims[3])
    has_rim, fresnel = waist <= beam.support, math.sqrt(abs(beam.fresnel_square))
    pitch = fresnel**2 / (beam.far_miss + steepest)
    if has_rim and (beam.middle < 0 or 2 * waist < beam.middle + beam.support):
        # The blur of a bright rim must not reach the frequencies that the offsets pick out.
        pitch = min(
            pitch / _BESIDE_A_RIM,
            _RIM_PITCH * fresnel / fineness if waist < beam.useful + _LIT_RIM * fresnel else pitch,
        )
    reach = beam.support + (2 * _RIM_BLUR * pitch if beam.middle < 0 else 0.0)
    points = max(LANES * math.ceil(reach / pitch / LANES), 2 * LANES)
    if not points <= MOST_POINTS:
        crossing.points[0] = 0
        return 0.0
    pitch, crossing.points[0], screen = reach / points, points, crossing.screen
    counting, side = crossing.transforms.counting, screen[0].size
    middle = beam.middle if beam.middle > 0 else reach - pitch
    for row in range(points):
        y = (row + 0.5) * pitch
        for column in range(0, points, LANES):
            above = below = no_lanes()
            if (column * pitch) ** 2 + y * y < reach**2:
                x = load(counting, column) * spread(pitch)
                above = below = smooth_step(
                    (spread(middle) - root(x * x + spread(y * y))) * spread(1 / (reach - middle))
                )
                if has_rim:
                    above = above * _lesser(*_inside_rim(beam, x, y, _RIM_BLUR * pitch))
                    below = below * _lesser(*_inside_rim(beam, x, -y, _RIM_BLUR * pitch))
                above = above * phasors(phase_at(beam.far_phase, beam.far_axes, beam.far_tangential, x, y))
                below = below * phasors(phase_at(beam.far_phase, beam.far_axes, beam.far_tangential, x, -y))
            store(screen, row * _ROW + column, above + below)
            store(screen, side + row * _ROW + column, above - below)
    return pitch


@lean_helper
def _to_offsets(out: Array, counting: Array, turns: float, shift: float) -> None:
    """out[k, i] = sin 2π (k (i + ½) turns + shift), doubled."""
    for offset in range(out.shape[0]):
        for column in range(0, out.shape[1], LANES):
            phases = load(counting, column) * spread(offset * turns) + spread(shift)
            store(out, offset * _ROW + column, sines(phases))


@lean_helper
def _to_offsets_by_rows(out: Array, whole_numbers: Array, turns: float, shift: float) -> None:
    """The transpose of ``_to_offsets``."""
    for row in range(out.shape[0]):
        for offset in range(0, out.shape[1], LANES):
            phases = load(whole_numbers, offset) * spread((row + 0.5) * turns) + spread(shift)
            store(out, row * _ROW + offset, sines(phases))


@lean_helper
def set_response(crossing: Convolution, beam: Any, pitches: complex, receiver_pitch: float) -> None:
    """Transform the screen to the offsets between the medium's points, and those to the frequencies."""
    transforms, points, size, scratch = (
        crossing.transforms,
        crossing.points[0],
        len(crossing.spectrum[0]),
        crossing.scratch,
    )
    turns = pitches * (receiver_pitch / beam.fresnel_square)
    for odd in range(2):
        along_y, along_x, shift = scratch[0, :size, :points], scratch[1, :points, :size], 0.25 * (1 - odd)
        _to_offsets(along_y, transforms.counting, turns.imag, shift)
        _to_offsets_by_rows(along_x, transforms.whole_numbers, turns.real, shift)
        multiply_real(scratch[2, :size, :points], along_y, crossing.screen[odd, :points, :points])
        multiply_real(scratch[3, :size, :size], scratch[2, :size, :points], along_x)
        multiply_real(scratch[2, :size, :size], transforms.offsets[odd, :, :size], scratch[3, :size, :size])
        multiply_real(crossing.spectrum[odd, :, :size], scratch[2, :size, :size], transforms.offsets[2 + odd, :, :size])
    # The screen's sums count each point twice, and the transforms of a round trip add the factor 4 h² / 2 and then 2.
    scale = spread(2 * turns.real * turns.imag * math.sqrt(beam.to_coupler * beam.to_medium) / size**2)
    spectrum, response, side = crossing.spectrum, crossing.response, size * size
    for at in range(0, side, LANES):
        even, odd_part = load(spectrum, at), load(spectrum, side + at)
        store(response, at, (even + odd_part) * scale)
        store(response, side + at, (even - odd_part) * scale)


@lean_helper
def set_missing(crossing: Convolution, beam: Any, pitches: complex) -> float:
    """Fill ``missing``, and return the share that misses of the light beyond the highest frequency.

    That light is the edge wave of the medium's rim, whose power beyond the radius X falls as 1 / X.
    """
    missing, counting, size = crossing.missing, crossing.transforms.counting, len(crossing.missing[0])
    step_x, step_y = (beam.fresnel_square / (2 * size * pitches.real), beam.fresnel_square / (2 * size * pitches.imag))
    blur = max(abs(step_x), abs(step_y))
    for side in range(2):
        for row in range(size):
            y = (row + 0.5) * (-step_y if side else step_y)
            for column in range(0, size, LANES):
                x = load(counting, column) * spread(step_x)
                here, opposite = _inside_rim(beam, x, y, blur)
                by_stops = smooth_step((spread(beam.captured_radius) - root(x * x + spread(y * y))) * spread(1 / blur))
                store(
                    missing,
                    (side * size + row) * size + column,
                    spread(1.0) - (here + opposite) * by_stops * spread(0.5),
                )
    share = 0.0
    for quarter in range(4):
        bearing = beam.far_tangential * (1j if quarter % 2 else 1 + 0j)
        highest = size * math.hypot(bearing.real * step_x, bearing.imag * step_y)
        share += min(highest / min(beam.far_rims[quarter], beam.captured_radius), 1.0) / 4
    return share


@lean_helper
def to_spectrum(crossing: Convolution, field: Array, parity: int) -> None:
    """Transform an even (0) or an odd (1) field. The spectrum's sides are left as their sum and their difference."""
    halves, waves, transposed = crossing.halves, crossing.transforms.waves, crossing.transforms.transposed
    side, sign = field.size // 2, spread(2.0 * parity - 1)  # the product of two sines comes with i² = -1
    for at in range(0, side, LANES):
        above, below = load(field, at), load(field, side + at)
        store(halves, at, above + below)
        store(halves, side + at, (above - below) * sign)
    for odd_in_y in range(2):
        multiply_inline(crossing.partial, halves[odd_in_y], waves[odd_in_y ^ parity])
        multiply_inline(crossing.spectrum[odd_in_y], transposed[odd_in_y], crossing.partial)


@lean_helper
def spectrum_powers(crossing: Convolution) -> tuple[float, float]:
    """The power in the spectrum and the part of it that misses, as sums over the whole of the medium's grid."""
    spectrum, missing, side = crossing.spectrum, crossing.missing, crossing.spectrum[0].size
    whole = missed = no_lanes()
    for at in range(0, side, LANES):
        even, odd = load(spectrum, at), load(spectrum, side + at)
        above, below = (even + odd) * (even + odd), (even - odd) * (even - odd)
        whole += above + below
        missed += above * load(missing, at) + below * load(missing, side + at)
    return 2 * sum_of(whole) / side, 2 * sum_of(missed) / side


@lean_helper
def from_spectrum(crossing: Convolution, out: Array, parity: int) -> None:
    """Apply the response to the spectrum, and transform it back."""
    spectrum, response, halves = crossing.spectrum, crossing.response, crossing.halves
    waves, transposed, side = crossing.transforms.waves, crossing.transforms.transposed, spectrum[0].size
    for at in range(0, side, LANES):
        even, odd = load(spectrum, at), load(spectrum, side + at)
        above, below = times(even + odd, load(response, at)), times(even - odd, load(response, side + at))
        store(spectrum, at, above + below)
        store(spectrum, side + at, above - below)
    for odd_in_y in range(2):
        multiply_inline(crossing.partial, waves[odd_in_y], spectrum[odd_in_y])
        multiply_inline(halves[odd_in_y], crossing.partial, transposed[odd_in_y ^ parity])
    side, sign = out.size // 2, spread(2.0 * parity - 1)
    for at in range(0, side, LANES):
        even, odd = load(halves, at), load(halves, side + at) * sign
        store(out, at, even + odd)
        store(out, side + at, even - odd)
