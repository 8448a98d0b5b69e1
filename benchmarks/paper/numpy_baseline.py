"""The paper's method in plain NumPy and SciPy: the baseline for the time to gamma.

It gets every easy advantage: tables made once, transforms in place on all cores, neighbouring steps of free space
merged, and interpolation only where the band limit leaves light.
"""

import numpy as np
import scipy.fft
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import map_coordinates

import fastrbs as rbs
from benchmarks.paper.round_trip import receiver_lens_center
from fastrbs.waves.grid import rotation


def _forward(values):
    return scipy.fft.fft2(values, overwrite_x=True, workers=-1)


def _inverse(values):
    return scipy.fft.ifft2(values, overwrite_x=True, workers=-1)


class NumpyRoundTrip:
    """One round trip from the gain medium, with each window's origin at index 0.

    With ``hops`` 0 the window does not slide: one large window holds both ends, and the receiver is not tilted.
    """

    def __init__(self, link, samples, window_factor=3.0, hops=34, dtype=np.complex128):
        eye, wavelength = link.transmitter, link.wavelength
        self.link, self.hops, self.dtype = link, max(hops, 1), dtype
        self.width = width = 2 * window_factor * eye.radius
        self.pitch, real = width / samples, np.finfo(dtype).dtype
        self.x = x = scipy.fft.fftfreq(samples) * width
        self.cosines = u = scipy.fft.fftfreq(samples, self.pitch) * wavelength
        v, center = u[:, None], receiver_lens_center(link)
        axial = np.sqrt(np.maximum(1 - u**2 - v**2, 1e-12))

        def disc(radius, at=(0, 0)):
            return np.clip((radius - np.hypot(x - at[0], x[:, None] - at[1])) / self.pitch + 0.5, 0, 1).astype(real)

        def lens(at):
            square = (x - at[0]) ** 2 + (x[:, None] - at[1]) ** 2
            return (disc(eye.radius, at) * np.exp(-1j * np.pi * square / (wavelength * eye.focal_length))).astype(dtype)

        def transfer(sx, sy, z):
            band = np.maximum(abs(z * u / axial - sx), abs(z * v / axial - sy)) <= width / 2
            return (band * np.exp(2j * np.pi / wavelength * (z * axial + sx * u + sy * v))).astype(dtype)

        self.gain, self.near_lens = disc(link.gain.radius), lens((0, 0))
        self.far_lens = self.near_lens if hops else lens(center)
        self.leg, self.eye = transfer(0, 0, eye.focal_length), transfer(0, 0, 2 * eye.mirror_distance)
        sx, sy, z = center / self.hops if hops else (0, 0, center[2])
        self.out, self.back = transfer(sx, sy, z), transfer(-sx, -sy, z)
        clear = max(2 * window_factor / 3, 1.15) * eye.radius
        rim = np.cos(np.pi / 2 * np.clip((abs(x) - clear) / (width / 2 - clear), 0, 1)) ** 2
        self.rim = np.outer(rim, rim).astype(real)
        self.onto = self.back_from = None
        if link.pose.tilt_x or link.pose.tilt_y:
            self.onto = self._plan_remap(rotation(link.pose.tilt_x, link.pose.tilt_y), self.out != 0, None)
            self.back_from = self._plan_remap(rotation(-link.pose.tilt_x, -link.pose.tilt_y).T, None, self.back != 0)

    def _plan_remap(self, turn, lit_source, lit_target):
        u, samples = self.cosines, len(self.cosines)
        rows, columns = np.nonzero(u**2 + u[:, None] ** 2 < 1 if lit_target is None else lit_target)
        target = np.array([u[columns], u[rows], np.sqrt(1 - u[columns] ** 2 - u[rows] ** 2)])
        source = turn @ target
        at = source[1::-1] / u[1]
        kept = (abs(at) < samples / 2).all(axis=0)
        if lit_source is not None:
            kept &= lit_source[tuple(np.rint(at).astype(int) % samples)]
        at, corner = at[:, kept], np.floor(at[:, kept].min(axis=1)).astype(int) - 8
        box = np.ix_(
            *(np.arange(low, line.max() + 8).astype(int) % samples for low, line in zip(corner, at, strict=True))
        )
        jacobian, where, at = (source[2] / target[2])[kept], (rows[kept], columns[kept]), at - corner[:, None]

        def remap(spectrum):
            values = map_coordinates(spectrum[box], at, order=3) * jacobian
            spectrum[:] = 0
            spectrum[where] = values

        return remap

    def _cross(self, spectrum, table):
        spectrum *= table
        for _ in range(self.hops - 1):
            values = _inverse(spectrum)
            values *= self.rim
            spectrum = _forward(values)
            spectrum *= table
        return spectrum

    @staticmethod
    def _step(values, table, mask):
        spectrum = _forward(values)
        spectrum *= table
        values = _inverse(spectrum)
        values *= mask
        return values

    def __call__(self, values):
        spectrum = self._cross(_forward(values * self.gain), self.out)
        if self.onto:
            self.onto(spectrum)
        values = _inverse(spectrum)
        values *= self.far_lens
        spectrum = _forward(self._step(values, self.eye, self.far_lens))
        if self.back_from:
            self.back_from(spectrum)
        values = _inverse(self._cross(spectrum, self.back))
        values *= self.gain
        for table, mask in ((self.leg, self.near_lens), (self.eye, self.near_lens), (self.leg, self.gain)):
            values = self._step(values, table, mask)
        return values

    def start(self, field: rbs.Field | None = None):
        """A plane wave towards the receiver; or, times that, the envelope of a known mode."""
        position = np.array([self.link.pose.x, self.link.pose.y, self.link.pose.z])
        waves = np.exp(2j * np.pi / self.link.wavelength * np.outer(position / np.linalg.norm(position), self.x))
        values = np.outer(waves[1], waves[0]) * self.gain
        if field is not None:
            x = scipy.fft.fftshift(self.x)
            real, imaginary = (
                RectBivariateSpline(field.y, field.x, part)(x, x) for part in (field.values.real, field.values.imag)
            )
            values *= scipy.fft.ifftshift(real + 1j * imaginary)
        return values.astype(self.dtype)
