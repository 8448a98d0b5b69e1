"""The edge waves of the gain medium's rim that are too steep for a grid.

A cat's eye images the gain medium on itself, so its rim's edge waves come back into focus however steep they are. Left
out, they make an error of first order in the pitch. Here they are summed by geometrical optics instead.
"""

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.masks import weigh_rim
from fastrbs.kernels.runtime.threads import run
from fastrbs.optics.medium import PlacedMedium
from fastrbs.optics.retroreflectors import FieldPoint
from fastrbs.waves.edges import EDGE_PIXELS, band_limited_edge, transmission
from fastrbs.waves.grid import Lattice

_BEARINGS = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_NORMALS = np.array([np.cos(_BEARINGS), np.sin(_BEARINGS)])
# Angles are in units of the grid's cutoff. A band-limited edge rolls off between these two.
_ROLL_OFF = (0.75, 1.35)
_STEEPEST = 80  # all but 1/80 of the missing power is flatter than this
_ANGLES = np.concatenate([np.linspace(*_ROLL_OFF, 6, endpoint=False), np.geomspace(_ROLL_OFF[1], _STEEPEST, 25)])
_LACKING = np.interp((_ANGLES[1:] + _ANGLES[:-1]) / 2, _ROLL_OFF, (0, 1))  # of the power between two angles
# An edge wave's power falls as its angle squared, so that between two angles goes as the change of 1 / angle.
_ALL_LACKING = np.diff(1 / _ANGLES) @ _LACKING - 1 / _STEEPEST


def returning_share(
    medium: PlacedMedium, point: FieldPoint, distance: float, exact_length: float, wavelength: float, cutoff: float
) -> Array:
    """At equal steps round the rim, the share of the missing edge waves that returns, with its phase.

    distance: from the medium to the aperture, in metres. exact_length: the same, or 0 if that step is paraxial.
    cutoff: the direction cosine above which the grid lacks them.
    """
    # A wave that leaves the rim outwards meets the aperture, and meets it again after the flip.
    center, rim = point.aperture_center, medium.radius / distance
    leaning = np.dot((-center[0] / distance, -center[1] / distance), _NORMALS)[:, None]
    lean_square = (center[0] ** 2 + center[1] ** 2) / distance**2
    chord = np.sqrt(np.maximum((point.aperture_radius / distance) ** 2 - lean_square + leaning**2, 0))
    flattest = np.maximum(rim - chord - leaning, 1e-12)
    steepest = np.maximum(chord - leaning - rim, flattest)
    angles = np.minimum(np.maximum(cutoff * _ANGLES, flattest), steepest)

    # The flip is about the chief ray, which may miss the window's centre. A gap blurs the rim's image.
    paths = angles * np.dot(np.subtract(point.chief_offset, medium.shift), _NORMALS)[:, None]
    if medium.gap:
        paths -= medium.gap * angles**2 / 2
    if exact_length:  # exact steps do not quite undo the cat's eye's paraxial ones, and the beam leans as the lens does
        axial = np.sqrt(np.maximum(1 - lean_square - angles * (2 * leaning + angles), 0))
        paths += exact_length * (axial + angles * (leaning + angles / 2) - np.sqrt(1 - lean_square))
    turns = paths * (2 / wavelength)
    mean_phasors = np.exp(1j * np.pi * (turns[:, 1:] + turns[:, :-1])) * np.sinc(np.diff(turns))
    outwards = (mean_phasors * np.diff(cutoff / angles)) @ _LACKING / _ALL_LACKING
    # A wave that leaves inwards retraces the path of one that leaves the opposite point outwards.
    return (outwards + np.roll(outwards, len(outwards) // 2)) / 2


def on_the_rim(table: Array, medium: PlacedMedium, lattice: Lattice, shares: Array) -> Array:
    """Multiply a table by p (1 - p), where p is the medium's outline, and by the ``shares`` of its normal's bearing."""
    blur = EDGE_PIXELS * lattice.pitch
    if len(medium.faces) == 1:
        return run(weigh_rim, table, lattice.coordinates, medium.radius, blur, band_limited_edge(), shares)
    clearances, bearings = medium.nearest_rim(lattice)
    outline = transmission(band_limited_edge(), clearances / blur)
    table *= (outline * (1 - outline) * np.interp(bearings, _BEARINGS, shares, period=2 * np.pi)).astype(table.dtype)
    return table
