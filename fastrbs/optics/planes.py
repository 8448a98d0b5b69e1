"""The light in a terminal's buffer as a Field on the cavity's planes, in true coordinates.

The sum of |values|² on any lattice is the power that crosses its plane. Nothing here normalises.
"""

import math

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.fft import ladder_size
from fastrbs.kernels.nufft import NonuniformTransform
from fastrbs.optics.medium import PlacedMedium
from fastrbs.optics.ports import Extent, Port
from fastrbs.optics.round_trip import Terminal
from fastrbs.resources import require_memory
from fastrbs.waves.field import Field
from fastrbs.waves.grid import Lattice, Pair, Quadratic, cycles, direction, steps

_SPOT_ZOOM = 4  # points on a cat's eye's mirror, per point that the window would resolve
_LARGEST_ZOOMED = 1024  # points across; a larger grid resolves the spot unaided
_ARRAYS = 16  # tables and fields that are alive at once
_DOUBLE = np.dtype(np.complex128)


def leaving_field(transmitter: Terminal, medium: PlacedMedium, wavelength: float) -> Field:
    """The light that leaves the gain medium for the room, once the buffer's field has been reflected."""
    values = transmitter.buffer * phase_table(transmitter.phase, transmitter.lattice).conj()
    center = -medium.axis[0], -medium.axis[1]
    return square_field(values, transmitter.lattice, wavelength, np.eye(2), center, medium.sines)


def arriving_field(terminal: Terminal, on_mirror: bool, wavelength: float, axes: Array) -> Field:
    """The buffer's arriving light on the lens or the mirror, within the apertures. This overwrites the buffer.

    ``axes`` takes the part's own (x, y) to the layout's.
    """
    if terminal.optics.envelope_of:
        terminal = _with_wavefront(terminal, terminal.optics.envelope_of)
    interior, lattice, optics = terminal.optics.interior, terminal.lattice, terminal.optics
    if interior is None:
        values = terminal.buffer * phase_table(terminal.phase, lattice) * np.abs(optics.entrance)
        return square_field(values, lattice, wavelength, axes, (0.0, 0.0), (0.0, 0.0))
    steps_in = interior.steps() if interior.steps else optics.steps
    for step in steps_in[: interior.to_pupil if on_mirror else interior.to_lens]:
        step()
    center = (-interior.lens_center[0], -interior.lens_center[1])
    if not on_mirror:
        return square_field(terminal.buffer, lattice, wavelength, axes, center, interior.carrier)
    pupil = terminal.buffer * interior.half_screen(lattice, terminal.buffer.dtype)
    pupil *= _amplitude_scale(lattice, interior.carrier)
    return _focus(pupil, lattice, wavelength, interior.focal_length, axes, interior.spot)


def _with_wavefront(terminal: Terminal, extent: Extent) -> Terminal:
    """The same end and the same arriving light, on a grid that is fine enough for the light's wavefront."""
    from scipy.signal import resample

    lattice, phase, values = terminal.lattice, terminal.phase, terminal.buffer.copy()
    steepest = (2 * max(abs(phase.xx), abs(phase.yy)) + abs(phase.xy)) * extent.support
    size = ladder_size(lattice.size * (1 + 2 * lattice.pitch * steepest))
    require_memory(_ARRAYS * values.itemsize * size**2, f"a field of {size}² points", "choose another plane")
    fine = lattice._replace(size=size, pitch=lattice.pitch * lattice.size / size)
    port, plain = Port(fine, np.zeros((1, size)), phase), extent._replace(size=size, envelope=False)
    terminal = Terminal(terminal.end, port, plain, values.dtype)
    terminal.buffer[:] = resample(resample(values, size, axis=0), size, axis=1) * (lattice.size / size)
    return terminal


def phase_table(phase: Quadratic, lattice: Lattice) -> Array:
    """exp(2πi phase) on the lattice."""
    return phase.table(lattice.coordinates, lattice.coordinates, _DOUBLE)


def _cell_area(lattice: Lattice) -> float:
    a, b, c, d = lattice.shear
    return lattice.pitch**2 * abs(a * d - b * c)


def _amplitude_scale(lattice: Lattice, carrier: Pair) -> float:
    """From a lattice's values to √W/m. An oblique beam brings less power to each point than its intensity says."""
    return 1 / math.sqrt(_cell_area(lattice) * direction(carrier)[2])


def square_field(values: Array, lattice: Lattice, wavelength: float, axes: Array, center: Pair, carrier: Pair) -> Field:
    """Resample from the lattice, in the layout's frame, to a square grid along the part's own ``axes``."""
    values = values.astype(_DOUBLE) * _amplitude_scale(lattice, carrier)
    to_lattice = np.linalg.solve(np.reshape(lattice.shear, (2, 2)), axes)
    if not np.array_equal(to_lattice, np.eye(2)):
        spectrum = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(values)))
        values = _sum_waves(spectrum, np.sort(cycles(lattice.size)), to_lattice)
    return Field(values, lattice.pitch, wavelength, center=tuple(axes.T @ center), carrier=tuple(axes.T @ carrier))


def _sum_waves(values: Array, x: Array, matrix: Array) -> Array:
    """The sum of values[j, i] exp(-2πi (i, j) · u) for u = matrix (x, y) on the grid of ``x``; zero past the band."""
    u = matrix[0, 0] * x + matrix[0, 1] * x[:, None]
    v = matrix[1, 0] * x + matrix[1, 1] * x[:, None]
    inside = np.maximum(abs(u), abs(v)) <= 0.5 + 1e-9
    out = np.empty(u.size, _DOUBLE)
    transform = NonuniformTransform(values.shape, u * inside, v * inside, _DOUBLE, 1e-9, to_grid=False)
    transform(out, np.ascontiguousarray(values, _DOUBLE))
    return out.reshape(u.shape) * inside


def _focus(pupil: Array, lattice: Lattice, wavelength: float, focal_length: float, axes: Array, center: Pair) -> Field:
    """The Fourier transform of the field at the pupil, which is the field at the mirror."""
    fresnel_squared = wavelength * focal_length
    size = min(_SPOT_ZOOM * lattice.size, max(_LARGEST_ZOOMED, lattice.size))
    spectrum = _sum_waves(pupil, steps(size) / size, np.reshape(lattice.shear, (2, 2)).T @ axes)
    pitch = fresnel_squared / (size * lattice.pitch)
    return Field(spectrum * (_cell_area(lattice) / fresnel_squared), pitch, wavelength, center=tuple(axes.T @ center))
