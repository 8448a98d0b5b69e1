"""Sections of the beam between the ends' own planes, where the round trip never needs the field."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.fft import fast_size, plane_transform
from fastrbs.optics.channels.screens import draw
from fastrbs.optics.ends.stops import collins_chirp, collins_kernel, fresnel_steps
from fastrbs.optics.geometry.rays import RayMatrix, gap, thin_lens
from fastrbs.optics.geometry.trains import Train
from fastrbs.optics.layout import Layout
from fastrbs.resources import require_memory
from fastrbs.waves.edges import EDGE_PIXELS, band_limited_edge
from fastrbs.waves.field import Field
from fastrbs.waves.grid import Lattice, chirp
from fastrbs.waves.propagate import propagate

_SPREAD = 4.0  # Fresnel lengths round the beam; an edge's light beyond them is under a percent of the beam's
_TRAIN_PADDING = 3  # widths; a focus then has three points for each that the beam's own window would resolve
_FAINT = 1e-4  # of the peak intensity; the wavefront need not be sampled where the light is fainter
_ARRAYS = 6  # complex arrays alive while a section is made
_DOUBLE = np.dtype(np.complex128)


def _padded(values: Array, size: int) -> Array:
    require_memory(_ARRAYS * _DOUBLE.itemsize * size**2, f"a section of {size}² points", "choose a named plane")
    before = size // 2 - len(values) // 2
    return np.pad(values, (before, size - len(values) - before))


def across_the_room(leaving: Field, layout: Layout, distance: float) -> Field:
    """The light that leaves the near port, so far along the beam and past the obstacles on the way."""
    pitch = leaving.pitch[0]
    half_width = max(end.clear_radius for end in layout.ends) + _SPREAD * math.sqrt(layout.wavelength * distance)
    size = fast_size(max(math.ceil(2 * half_width / pitch), len(leaving.values)))
    field = Field(_padded(leaving.values, size), pitch, layout.wavelength, leaving.center, leaving.carrier)
    lattice = Lattice(size, pitch, layout.views[0].across)
    reached = 0.0
    for silhouette in layout.silhouettes:
        if silhouette.depth < distance:
            field = propagate(field, (silhouette.depth - reached) * layout.beam[2], shift="beam")
            field.values[:] *= draw(silhouette, lattice)
            reached = silhouette.depth
    return propagate(field, (distance - reached) * layout.beam[2], shift="beam")


class _Section(NamedTuple):
    """An envelope whose wavefront's ``curvature``, per metre, is kept out of the samples."""

    values: Array
    lattice: Lattice
    curvature: float


def inside_a_train(field: Field, train: Train, from_pupil: float, outwards: bool) -> Field:
    """The light so far from the pupil. ``field`` is on the pupil if it goes ``outwards``, and else on the last stop."""
    if outwards:
        passed = [stop for stop in train.stops if stop.distance <= from_pupil]
        planes = [(stop.from_pupil, stop.radius) for stop in passed]
        left = from_pupil - (passed[-1].distance if passed else 0.0)
    else:
        passed = [stop for stop in reversed(train.stops) if stop.distance > from_pupil]
        behind = [stop.from_pupil.then(thin_lens(-stop.power)).backwards for stop in passed]
        planes = [
            (train.matrix.backwards.then(to_pupil.inverse), stop.radius)
            for to_pupil, stop in zip(behind, passed, strict=True)
        ]
        left = passed[-1].distance - from_pupil

    size, wavelength = _TRAIN_PADDING * len(field.values), field.wavelength
    section = _Section(_padded(field.values, size), Lattice(size, field.pitch[0]), curvature=0.0)
    chief_ray, reached = np.array([field.center, field.carrier]), RayMatrix()
    for matrix, radius in planes:
        section, reached = _carried(section, reached.inverse.then(matrix), wavelength), matrix
        x, y = (matrix.a, matrix.b) @ chief_ray
        section.lattice.clip(section.values, (-x, -y), radius, EDGE_PIXELS * section.lattice.pitch, band_limited_edge())
    section = _with_wavefront(_carried(section, gap(left), wavelength), wavelength)
    center, carrier = np.reshape(reached.then(gap(left)), (2, 2)) @ chief_ray
    return Field(section.values, section.lattice.pitch, wavelength, tuple(center), tuple(carrier))


def _carried(section: _Section, matrix: RayMatrix, wavelength: float) -> _Section:
    """A Fresnel step while the light stays in the window, and otherwise Collins's integral."""
    leg, lattice, x = thin_lens(-section.curvature).then(matrix), section.lattice, section.lattice.coordinates
    focal_pitch = wavelength * abs(leg.b) / (lattice.size * lattice.pitch)  # of a discrete Fourier transform
    if focal_pitch <= abs(leg.a) * lattice.pitch:
        transform = plane_transform(section.values.shape, _DOUBLE)
        transform.buffer[:] = section.values / leg.a
        for step in fresnel_steps(leg, wavelength, lattice, transform):
            step()
        return _Section(transform.buffer, lattice._replace(pitch=lattice.pitch * abs(leg.a)), curvature=leg.c / leg.a)
    onto = lattice._replace(pitch=focal_pitch)
    kernel = collins_kernel(leg, wavelength, lattice, onto, _DOUBLE)
    values = kernel @ (section.values * collins_chirp(leg, wavelength).table(x, x, _DOUBLE)) @ kernel.T
    return _Section(values * math.copysign(lattice.pitch / focal_pitch, leg.b), onto, curvature=leg.d / leg.b)


def _with_wavefront(section: _Section, wavelength: float) -> _Section:
    """The lit part, on a grid fine enough for its curvature, and with that put into the samples."""
    from scipy.signal import resample

    values, lattice = section.values, section.lattice
    intensity = np.abs(values) ** 2
    lit = np.concatenate(np.nonzero(intensity >= _FAINT * intensity.max()))
    half = min(int(np.abs(lit - lattice.size // 2).max()) + 2 * int(EDGE_PIXELS), lattice.size // 2)
    kept = slice(lattice.size // 2 - half, lattice.size // 2 + half)
    steepest = abs(section.curvature) * half * lattice.pitch / wavelength
    factor = math.ceil(1 + 2 * steepest * lattice.pitch - 1e-2)
    fine = Lattice(2 * half * factor, lattice.pitch / factor)
    require_memory(_ARRAYS * _DOUBLE.itemsize * fine.size**2, f"a section of {fine.size}² points", "choose another")
    values = resample(resample(values[kept, kept], fine.size, axis=0), fine.size, axis=1)
    wavefront = chirp(section.curvature / (2 * wavelength)).table(fine.coordinates, fine.coordinates, _DOUBLE)
    return _Section(values * wavefront, fine, curvature=0.0)
