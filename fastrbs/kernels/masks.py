"""Apertures, absorbing rims and band limits.

A ``profile`` is a real vector: an edge's amplitude transmission, at equal steps from 0 outside to 1 inside.
"""

import math

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import helper, kernel, lean_kernel


@helper
def _edge(profile: Array, depth: float) -> float:
    """A profile that is tabulated from depth -1 (outside) to +1 (inside)."""
    position = (min(max(depth, -1.0), 1.0) + 1) * 0.5 * (profile.size - 1)
    index = min(int(position), profile.size - 2)
    return profile[index] + (position - index) * (profile[index + 1] - profile[index])


@helper
def _chord(square: float, linear: float, constant: float, size: int) -> tuple[int, int]:
    """The range of whole i in [0, size) where square i² + 2 linear i + constant < 0."""
    discriminant = linear * linear - square * constant
    if discriminant <= 0:
        return 0, 0
    root = math.sqrt(discriminant)
    first = math.ceil(min(max((-linear - root) / square, 0.0), size))
    return first, max(math.ceil(min(max((root - linear) / square, 0.0), size)), first)


@lean_kernel
def clip_disc(
    start: int, stop: int, out: Array, axes: tuple, corner: tuple, radius: float, blur: float, profile: Array
) -> None:
    """Multiply by a disc whose edge follows ``profile`` from ``blur`` outside it to ``blur`` inside.

    out[j, i] lies at corner + i * axes[:2] + j * axes[2:] from the disc's centre. Only the rim costs any arithmetic.

    out: complex (rows, columns). ``axes``, ``corner``, ``radius`` and ``blur`` share one unit of length.
    """
    size = out.shape[1]
    square = axes[0] ** 2 + axes[1] ** 2
    for row in range(start, stop):
        line, x, y = out[row], corner[0] + row * axes[2], corner[1] + row * axes[3]
        linear, constant = x * axes[0] + y * axes[1], x * x + y * y
        first, last = _chord(square, linear, constant - (radius + blur) ** 2, size)
        clear_first, clear_last = _chord(square, linear, constant - max(radius - blur, 0.0) ** 2, size)
        if clear_first == clear_last:
            clear_first = clear_last = last
        # Unsigned, to skip the test for a negative index.
        for low, high in ((0, first), (last, size)):
            for column in range(np.uintp(low), np.uintp(high)):
                line[column] = 0
        for low, high in ((first, clear_first), (clear_last, last)):
            for column in range(np.uintp(low), np.uintp(high)):
                distance = math.sqrt((x + column * axes[0]) ** 2 + (y + column * axes[1]) ** 2)
                share = _edge(profile, (radius - distance) * (1 / blur))
                line[column] = complex(line[column].real * share, line[column].imag * share)


@lean_kernel
def fade_oval(start: int, stop: int, out: Array, axes: tuple, middles: tuple, ends: tuple, profile: Array) -> None:
    """Multiply by an oval whose edge follows ``profile``: half dark at the radii ``middles``, and dark at ``ends``.

    Each holds the radius along t, on the diagonal and along s, and is a parabola in the bearing's cos² through them.
    A step along a row moves (t, s) by axes[:2], and a step down a column by axes[2:]. The centre is at index n // 2.

    out: complex (n, n). ``axes``, ``middles`` and ``ends`` share one unit of length.
    """
    half, widest = len(out) // 2, max(ends)
    clear = min(2 * middles[0] - ends[0], 2 * middles[1] - ends[1], 2 * middles[2] - ends[2])
    for row in range(start, stop):
        line = out[row]
        for column in range(line.size):
            t = (column - half) * axes[0] + (row - half) * axes[2]
            square = t * t + ((column - half) * axes[1] + (row - half) * axes[3]) ** 2
            if square >= widest * widest:
                line[column] = 0
            elif square > max(clear, 0.0) ** 2:
                lean = 2 * t * t / square - 1
                along, across = lean * (lean + 1) / 2, lean * (lean - 1) / 2
                middle = middles[1] + along * (middles[0] - middles[1]) + across * (middles[2] - middles[1])
                end = ends[1] + along * (ends[0] - ends[1]) + across * (ends[2] - ends[1])
                share = _edge(profile, (middle - math.sqrt(square)) / max(end - middle, 1e-9 * widest))
                line[column] = complex(line[column].real * share, line[column].imag * share)


@kernel
def multiply_outer(start: int, stop: int, out: Array, across: Array, down: Array) -> None:
    """out[j, i] *= down[j] * across[i]: a square aperture or an absorbing rim.

    out: complex (rows, columns). across: real (columns,), and down: real (rows,), are amplitude transmissions.
    """
    for row in range(start, stop):
        line = out[row]
        for column in range(across.size):
            factor = across[column] * down[row]
            line[column] = complex(line[column].real * factor, line[column].imag * factor)


@kernel
def limit_band(
    start: int, stop: int, out: Array, u: Array, v: Array, step: tuple, walks: tuple, blur: float, profile: Array
) -> None:
    """Fade out the plane waves that walk too far across a moving window.

    ``u`` and ``v`` are direction cosines, and ``step`` is the window's move (x, y, z). The profile is centred on
    ``walks`` (x, y) and reaches ``blur`` either side.

    out: complex (rows, columns). u: (columns,). v: (rows,). ``step``, ``walks`` and ``blur`` are in metres.
    """
    depth_x, depth_y, per_blur = np.empty(u.size), np.empty(u.size), 1 / blur
    for row in range(start, stop):
        line, down = out[row], v[row]
        for column in range(u.size):  # with no branch, this loop runs in vector registers
            path = step[2] / math.sqrt(max(1 - u[column] ** 2 - down**2, 1e-30))
            depth_x[column] = (walks[0] - abs(path * u[column] - step[0])) * per_blur
            depth_y[column] = (walks[1] - abs(path * down - step[1])) * per_blur
        for column in range(u.size):
            depth = min(depth_x[column], depth_y[column])
            if depth <= -1:
                line[column] = 0
            elif depth < 1:
                share = _edge(profile, depth)
                other_depth = max(depth_x[column], depth_y[column])
                if other_depth < 1:
                    share *= _edge(profile, other_depth)
                line[column] = complex(line[column].real * share, line[column].imag * share)


@kernel
def weigh_rim(
    start: int, stop: int, out: Array, x: Array, radius: float, blur: float, profile: Array, shares: Array
) -> None:
    """Multiply by p (1 - p), where p is a centred disc with this edge, and by ``shares`` at equal steps round it.

    out: complex (n, n). x: (n,), the coordinates along both axes, in metres like ``radius`` and ``blur``. shares:
    complex (bearings,), with no unit, from +x towards +y.
    """
    inner, outer = max(radius - blur, 0.0) ** 2, (radius + blur) ** 2
    count, per_blur = shares.size, 1 / blur
    for row in range(start, stop):
        line, y = out[row], x[row]
        for column in range(x.size):
            square = x[column] ** 2 + y**2
            if not inner < square < outer:
                line[column] = 0
                continue
            disc = _edge(profile, (radius - math.sqrt(square)) * per_blur)
            position = math.atan2(y, x[column]) * (count / (2 * math.pi))
            index = math.floor(position)  # a negative one counts from the end
            before, after = shares[index], shares[index + 1 if index + 1 < count else 0]
            line[column] *= disc * (1 - disc) * (before + (position - index) * (after - before))
