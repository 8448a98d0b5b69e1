"""A plain NumPy model of a sliding window, which can apply the transmitter's aperture at each of its hops.

It shows what that step does to the offset link of Xia and others. The field is the envelope of the oblique beam, on
planes parallel to the transmitter, and the cat's eye is factored as in docs/model.md.
"""

import math
from functools import cache

import numpy as np
from scipy import fft

import fastrbs as rbs

_POINTS, _WINDOW = 192, 6.0  # across the window, and its width in radii of the aperture
_HOP = 3.0  # radii of the aperture: the longest sideways step in their scripts
_ROUND_TRIPS = 10  # the next mode loses most of its power in each
_ABSORBER_ORDER = 16  # of the super-Gaussian rim, which keeps light from wrapping round the window


def surviving_power(link: rbs.Link, irises: bool) -> float:
    """γ² of a link with equal cat's eyes, whose receiver is offset along x and is not tilted."""
    eye, wavelength, offset, distance = link.transmitter, link.wavelength, link.pose.x, link.pose.z
    focal_length, sine = eye.focal_length, offset / math.hypot(offset, distance)
    pitch = _WINDOW * eye.radius / _POINTS
    x = (np.arange(_POINTS) - (_POINTS - 1) / 2) * pitch
    y, frequency = x[:, None], fft.fftfreq(_POINTS, pitch)

    def disc(center: float) -> np.ndarray:
        return np.clip((eye.radius - np.hypot(x - center, y)) / pitch + 0.5, 0, 1)

    @cache
    def transfer_function(length: float) -> np.ndarray:
        """Fresnel's, for the envelope in a window that follows the beam."""
        cosine = math.sqrt(1 - sine**2)
        spread = frequency**2 / cosine**3 + frequency[:, None] ** 2 / cosine
        return np.exp(-1j * np.pi * wavelength * length * spread)

    def step(field: np.ndarray, length: float) -> np.ndarray:
        return fft.ifft2(fft.fft2(field) * transfer_function(length))

    squared = (x**2 + y**2) / focal_length**2
    path = 2 * eye.mirror_distance * (np.sqrt(1 - squared) - 1) + focal_length * squared
    pupil_phase, lens = np.exp(2j * np.pi * path / wavelength), disc(-focal_length * sine)

    def reflect(field: np.ndarray) -> np.ndarray:
        field = step(lens * step(field, focal_length), -focal_length)
        field = (pupil_phase * field)[::-1, ::-1]
        return step(lens * step(field, -focal_length), focal_length)

    hops = math.floor(offset / (_HOP * eye.radius)) + 1
    absorber = np.exp(-((np.hypot(x, y) / (0.45 * _WINDOW * eye.radius)) ** _ABSORBER_ORDER))
    medium = disc(0.0)

    def cross(field: np.ndarray) -> np.ndarray:
        for _ in range(hops):
            field = step(field * (medium if irises else absorber), distance / hops)
        return field * (medium if irises else absorber)

    field, power = medium.astype(complex), 0.0
    for _ in range(_ROUND_TRIPS):
        field /= np.linalg.norm(field)
        field = medium * reflect(medium * cross(reflect(cross(field))))
        power = float(np.linalg.norm(field)) ** 2
    return power
