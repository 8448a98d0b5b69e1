"""The edge waves of the gain medium's rim that are too steep for a grid.

A cat's eye images the gain medium on itself, so its rim's edge waves come back into focus however steep they are. Left
out, they make an error of first order in the pitch. Here they are summed by geometrical optics instead.
"""

import numpy as np

from fastrbs.kernels.jit import Array
from fastrbs.waves.grid import Pair

_BEARINGS = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_NORMALS = np.array([np.cos(_BEARINGS), np.sin(_BEARINGS)])
# Angles in units of the grid's cutoff, and the share of the power between them that a band-limited edge lacks.
_ANGLES = np.concatenate([np.linspace(0.75, 1.35, 6, endpoint=False), np.geomspace(1.35, 80, 25)])
_LACKING = np.clip(((_ANGLES[1:] + _ANGLES[:-1]) / 2 - 0.75) / 0.6, 0, 1)


def returning_share(
    gain_radius: float, lens_radius: float, focal_length: float, wavelength: float, carrier: Pair, cutoff: float
) -> Array:
    """At equal steps round the rim, the share of the missing edge waves that returns, with its phase.

    ``cutoff`` is the direction cosine above which the grid lacks them. An edge wave's power falls as its angle squared.
    """
    leaning, carrier_square = np.dot(carrier, _NORMALS)[:, None], carrier[0] ** 2 + carrier[1] ** 2
    # A wave that leaves the rim outwards meets the lens a focal length later, and again after the flip.
    chord = np.sqrt(np.maximum((lens_radius / focal_length) ** 2 - carrier_square + leaning**2, 0))
    rim = gain_radius / focal_length
    flattest = np.maximum(rim - chord - leaning, 1e-12)
    angles = np.minimum(np.maximum(cutoff * _ANGLES, flattest), np.maximum(chord - leaning - rim, flattest))
    # The exact legs between gain medium and lens do not quite undo the cat's eye's paraxial steps.
    axial = np.sqrt(np.maximum(1 - carrier_square - angles * (2 * leaning + angles), 0))
    turns = (2 * focal_length / wavelength) * (axial + angles * (leaning + angles / 2) - np.sqrt(1 - carrier_square))
    waves = np.exp(1j * np.pi * (turns[:, 1:] + turns[:, :-1])) * np.sinc(np.diff(turns))
    outwards = (waves * np.diff(cutoff / angles)) @ _LACKING / (np.diff(1 / _ANGLES) @ _LACKING - 1 / _ANGLES[-1])
    # A wave that leaves inwards retraces the path of one that leaves the opposite point outwards.
    return (outwards + np.roll(outwards, len(outwards) // 2)) / 2
