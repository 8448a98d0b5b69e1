"""The record of a beam on the grids, and the sizes of the medium's grid."""

import numpy as np

from fastrbs.batch.grids.ends import TERMS
from fastrbs.batch.records import BEAM, record

# The medium's grid has twice so many points across. Each level costs two to three times as much as the one before.
HALF_SIZES = (8, 12, 16, 20, 28, 36, 48)
OVERHANG = 0.25  # pitches, by which the outermost points lie beyond the outline
UNSERVED, DARK = len(HALF_SIZES) - 1, -1  # in place of a level; the last size only checks the one before

# Lengths are in metres, and points are in the grid's coordinates unless they are said to be on the medium.
GRID_BEAM = record(
    *((name, BEAM[name]) for name in BEAM.names or ()),
    ("level", np.int64),  # an index into HALF_SIZES
    "fresnel_square",  # λB, where B is that of the ray matrix from pupil to pupil; it is λD across a bare room
    "near_a",  # A and D of that matrix, which are 1 across a bare room
    "far_d",
    "wavelength",
    # The medium. These five are as in its layout, but for the grid's coordinates.
    *((name, complex) for name in ("center", "along_x", "along_y", "back", "front")),
    "obliquity",
    "radius",
    "length",
    "gap",  # the way from the medium to its own flipped image
    ("box", complex),  # the largest x and the largest y from which light returns
    # Each end has the arguments of ``phase_at`` and of ``rim_terms``.
    *((f"{end}_phase", float, (TERMS,)) for end in ("near", "far")),
    *((f"{end}_rims", float, (4,)) for end in ("near", "far")),
    *((f"{end}_{name}", complex) for end in ("near", "far") for name in ("axes", "tangential")),
    "near_fresnel",  # the Fresnel length between the medium and the transmitter's lens
    "near_clearance",  # from the chief ray to that lens's rim
    # Radii on the receiver's pupil.
    "useful",  # of the last ray that returns
    "middle",  # of the window's fade
    "support",  # of its end
    "captured_radius",  # of the light that the stops of both trains let through
    "far_miss",  # the most by which a ray within the window misses the medium's flipped centre
    # The shares of the power that are left.
    "near_reflection",
    "to_coupler",  # from the medium to the output coupler
    "to_medium",  # and from there back
    # An edge. A ray from y on the medium to Y on the receiver passes it at edge_near * y + edge_far * Y.
    "edge_near",
    "edge_far",
    # What the model leaves out changes gamma by about this share of gamma (1 - gamma).
    "loss_error",
    "mode_area",  # as in the medium's layout
)
