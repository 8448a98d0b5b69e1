"""The record of a beam on the grids, and the sizes of the medium's grid."""

import numpy as np

from fastrbs.batch.grids.ends import TERMS
from fastrbs.batch.records import BEAM, record

# The medium's grid has twice so many points across. Each level costs two to three times as much as the one before.
HALF_SIZES = (8, 12, 16, 20, 28, 36, 48)
OVERHANG = 0.25  # pitches, by which the outermost points lie beyond the outline
HEIGHTS = 24  # at which the receiver is scanned for rays that return
UNSERVED, DARK = len(HALF_SIZES), -1  # in place of a level

# Lengths are in metres, and points are in the grid's coordinates unless they are said to be on the medium.
GRID_BEAM = record(
    *((name, BEAM[name]) for name in BEAM.names or ()),
    ("level", np.int64),  # an index into HALF_SIZES
    "fresnel_square",  # λB, where B is that of the ray matrix from pupil to pupil; it is λD across a bare room
    "wavelength",
    # The medium. These five are as in its layout, but for the grid's coordinates.
    *((name, complex) for name in ("center", "along_x", "along_y", "back", "front")),
    "obliquity",
    "radius",
    "length",
    "gap",  # the way from the medium to its own flipped image
    ("box", complex),  # the largest x and the largest y from which light returns
    # Each end has the polynomial of its whole phase in turns, and the arguments of ``rim_terms``.
    ("near_phase", float, (TERMS,)),
    ("near_scale", complex),  # the x and the y at which the polynomial's coordinates are 1
    ("near_rims", float, (4,)),
    ("near_tangential", complex),
    "near_fresnel",  # the Fresnel length between the medium and the lens
    "near_miss",  # how far the rays of the transmitter's screen move on the receiver, at most
    ("far_phase", float, (TERMS,)),
    "far_scale",
    ("far_rims", float, (4,)),
    ("far_tangential", complex),
    "captured_radius",  # on the receiver's pupil, of the light that the stops of both trains let through
    # The scan of the receiver. At each height: by how much the best ray misses the medium, and the worst its centre.
    ("heights", np.int64),
    ("least_miss", float, (HEIGHTS,)),
    ("most_miss", float, (HEIGHTS,)),
    "farthest_rim",
    "fade_cycles",  # from the last ray that returns to the middle of the window's fade
    # The shares of the power that are left.
    "near_reflection",
    "to_coupler",  # from the medium to the output coupler
    "to_medium",  # and from there back
    # An edge. A ray from y on the medium to Y on the receiver passes it at edge_near * y + edge_far * Y.
    "edge_near",
    "edge_far",
    # What the model leaves out changes gamma by about this share of gamma (1 - gamma).
    "loss_error",
    "grid_error",  # of gamma, on this level
)
