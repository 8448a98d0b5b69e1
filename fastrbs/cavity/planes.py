"""A solved mode as a Field on the cavity's planes, in true coordinates."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs import checks
from fastrbs.kernels.jit import Array
from fastrbs.kernels.nufft import NonuniformTransform
from fastrbs.kernels.threads import serial_blas
from fastrbs.optics.ends.cats_eye import EyeEnd
from fastrbs.optics.layout import Layout
from fastrbs.optics.resolution import Resolution
from fastrbs.optics.round_trip import RoundTrip, Terminal
from fastrbs.scene.link import Cavity, Link
from fastrbs.waves.field import Field
from fastrbs.waves.grid import Lattice, Pair, cycles, steps

_SPOT_ZOOM = 4  # points on a cat's eye's mirror, per point that the window would resolve
_DOUBLE = np.dtype(np.complex128)


class Solution(NamedTuple):
    """All that is needed to plan the round trip again and replay a mode through it."""

    layout: Layout
    resolution: Resolution
    state: Array


def field_on(cavity: Cavity, solution: Solution | None, plane: str) -> Field:
    """See ``Mode.field``."""
    checks.choice("plane", plane, ("gain", "l1", "m1", "l2", "m2") if isinstance(cavity, Link) else ("m1", "m2"))
    if solution is None:
        radius = cavity.gain.radius if isinstance(cavity, Link) else cavity.mirrors[0].radius
        return Field(np.zeros((32, 32)), radius / 12, cavity.wavelength)
    with serial_blas():
        return _replay(solution, plane)


def _replay(solution: Solution, plane: str) -> Field:
    layout, state = solution.layout, solution.state.copy()
    trip = RoundTrip(layout, solution.resolution)
    near = trip.transmitter
    near(state)
    # A state's norm stands for power, on any lattice.
    scale = 1 / max(float(np.linalg.norm(near.buffer)), 1e-300)
    if plane == "gain":
        leaving = near.buffer * _port_phase(near).conj() * (scale / math.sqrt(layout.beam[2]))
        return _field(leaving, near.port.lattice, layout.wavelength, np.eye(2), (0.0, 0.0), layout.beam[:2])
    state *= scale
    far = plane.endswith("2")
    (trip.channel.outbound if far else trip.cross)(state)
    terminal, end = (trip.receiver, layout.ends[1]) if far else (near, layout.ends[0])
    lattice, axes = terminal.port.lattice, layout.own_axes if far else np.eye(2)
    terminal.receive(state)
    if not isinstance(end, EyeEnd):
        arriving = terminal.buffer * _port_phase(terminal) * np.abs(terminal.optics.entrance)
        return _field(arriving, lattice, layout.wavelength, axes, (0.0, 0.0), (0.0, 0.0))

    for step in terminal.optics.steps[: terminal.optics.marks["lens" if plane.startswith("l") else "pupil"]]:
        step()
    values = terminal.buffer * (trip.channel.far_amplitude if far else 1.0) / math.sqrt(layout.beam[2])
    carrier = np.array(end.carrier)
    center = end.eye.focal_length * carrier
    if plane.startswith("l"):
        return _field(values, lattice, layout.wavelength, axes, center, carrier)
    values *= end.pupil_screen(lattice, values.dtype, share=0.5)
    return _focus(values, lattice, layout.wavelength, end.eye.focal_length, axes, center)


def _port_phase(terminal: Terminal) -> Array:
    x = terminal.port.lattice.coordinates
    return terminal.port.phase.table(x, x, _DOUBLE)


def _sum_waves(values: Array, x: Array, matrix: Array) -> Array:
    """The sum of values[j, i] exp(-2πi (i, j) · u) for u = matrix (x, y) on the grid of ``x``; zero past the band."""
    u, v = (matrix[axis, 0] * x + matrix[axis, 1] * x[:, None] for axis in (0, 1))
    out = np.empty(u.size, _DOUBLE)
    inside = np.maximum(abs(u), abs(v)) <= 0.5 + 1e-9
    transform = NonuniformTransform(values.shape, u * inside, v * inside, _DOUBLE, 1e-9, to_grid=False)
    transform(out, np.ascontiguousarray(values, _DOUBLE))
    return out.reshape(u.shape) * inside


def _field(
    values: Array, lattice: Lattice, wavelength: float, axes: Array, center: Pair | Array, carrier: Pair | Array
) -> Field:
    """Resample from the lattice, in the layout's frame, to a square grid along the part's own ``axes``."""
    to_lattice = np.linalg.solve(np.reshape(lattice.shear, (2, 2)), axes)
    if not np.array_equal(to_lattice, np.eye(2)):
        spectrum = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(values)))
        values = _sum_waves(spectrum, np.sort(cycles(lattice.size)), to_lattice)
    own = (tuple(axes.T @ center), tuple(axes.T @ carrier))
    return Field(values.astype(_DOUBLE) / lattice.pitch, lattice.pitch, wavelength, *own)


def _focus(pupil: Array, lattice: Lattice, wavelength: float, focal_length: float, axes: Array, center: Array) -> Field:
    """The Fourier transform of the field at the pupil, which is the field at the mirror."""
    shear, area = np.reshape(lattice.shear, (2, 2)), wavelength * focal_length
    size = min(_SPOT_ZOOM * lattice.size, max(1024, lattice.size))
    pitch = area / (size * lattice.pitch)
    values = _sum_waves(pupil, steps(size) / size, shear.T @ axes) * (lattice.pitch * abs(np.linalg.det(shear)) / area)
    return Field(values, pitch, wavelength, tuple(axes.T @ center))
