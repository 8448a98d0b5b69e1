"""Fresnel diffraction by a straight edge. Distances from the edge's shadow line are in Fresnel lengths √(λz)."""

import cmath
import math

import numpy as np

from fastrbs.kernels.phases import _phasor
from fastrbs.kernels.runtime.jit import lean_helper

_SAMPLES = 256
_FARTHEST_PAIR = 2.0  # two edges that are further apart hardly see each other, and what is left swings round zero


def _amplitudes() -> np.ndarray:
    """The field in the shadow is A(u) exp(iπu²), with A = ∫ exp(iπ(t² + 2ut)) dt / √i over t > 0.

    Along the line t = √i r the integrand does not oscillate. The table is even in u / (1 + u).
    """
    shares = np.arange(_SAMPLES + 1) / (_SAMPLES + 1)
    u, (nodes, weights) = (shares / (1 - shares))[:, None], np.polynomial.legendre.leggauss(48)
    reach = 3 / (1 + u)
    r = reach * (nodes + 1) / 2
    return (np.exp(-math.pi * r**2 + 2j * math.pi * u * r * cmath.sqrt(1j)) * reach / 2) @ weights


_AMPLITUDES = _amplitudes()


@lean_helper
def _amplitude(u: float) -> complex:
    place = min(u / (1 + u) * (_SAMPLES + 1), _SAMPLES - 1e-6)
    below = int(place)
    return _AMPLITUDES[below] + (place - below) * (_AMPLITUDES[below + 1] - _AMPLITUDES[below])


@lean_helper
def _fade(share: float) -> float:
    """From 1 at 0, smoothly to 0 at 1 and beyond."""
    return max(1 - share**4, 0.0) ** 2


@lean_helper
def past_an_edge(u: float, finest: float) -> complex:
    """The field at u, which is positive on the lit side. The fringes are faded out towards |u| = ``finest``."""
    edge_wave = _amplitude(abs(u)) * _phasor(u * u / 2, _fade(u / finest)) if abs(u) < finest else 0j
    return 1 - edge_wave if u > 0 else edge_wave


@lean_helper
def lost_between_edges(u: float) -> complex:
    """The width of the field that a second edge loses, beside that of the shadow, if it is u outside the first.

    That is the integral of the edge wave from u outwards, which is (√i / 2π - u A) exp(iπu²) by parts.
    """
    if u >= _FARTHEST_PAIR:
        return 0j
    return (cmath.sqrt(1j) / (2 * math.pi) - u * _amplitude(u)) * _phasor(u * u / 2, _fade(u / _FARTHEST_PAIR))
