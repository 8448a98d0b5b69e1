"""The records that the kernels of this package read and write, with one for each pose or beam.

Kernels read a field as ``beam.vergence``, and NumPy reads it for all the records as ``beams["vergence"]``.
"""

from typing import Any

import numpy as np

from fastrbs.arrays import Array

MOST_BEAMS = 3  # that one transmitter's medium can share; more go to the full solver
NO_EDGE, ONE_EDGE, OTHER_EDGES = range(3)  # what a beam grazes; only the full solver can hold other edges


def record(*fields: str | tuple[Any, ...]) -> np.dtype:
    """A record type. A field that is given only by its name is a float."""
    return np.dtype([(field, float) if isinstance(field, str) else field for field in fields], align=True)


def alike(table: Array) -> list[tuple[list[int], Array]]:
    """Each distinct row of a table of whole numbers, with the indices of the rows that equal it."""
    if not len(table):
        return []
    order = np.lexsort(table.T)
    changes = np.flatnonzero(np.diff(table[order], axis=0).any(axis=1)) + 1
    return [(table[rows[0]].tolist(), rows) for rows in np.split(order, changes)]


# One path to one pose.
BEAM = record(
    "vergence",  # 1 / D, per metre of the crossing
    "near_sine",  # of the beam's angle to the transmitter's axis
    "far_sine",  # and to the receiver's
    "azimuth_cosine",  # of the angle φ between those two axes, as seen along the beam
    "azimuth_sine",
    "path_length",  # metres from pupil to pupil
    "heading",  # the direction on the medium in which the beam leans, in radians
    "inner_cosine",  # of the beam's angle to the axis inside a crystal; 1 for a sheet
    ("walk", complex),  # x + iy from its back face to its front face, in metres
    "kept",  # the share of the power that the mirror and the air leave of one crossing
    "near_stray",  # the share of the transmitter's stray light that obstacles catch
    "far_stray",  # and of the receiver's
    ("is_exposed", np.bool_),  # whether any of its light, stray light included, can reach an obstacle
    ("edges", np.int32),  # NO_EDGE, ONE_EDGE or OTHER_EDGES; the next fields describe the one edge
    ("edge_absorbs", np.bool_),  # whether it is an obstacle's
    "edge_depth",  # as a share of the crossing
    "edge_bearing",  # in radians, from the direction in which the beam leans
    "edge_clearance",  # in metres; negative if the edge covers the beam's axis
    "edge_curvature",  # per metre
)

GAMMA = record("gamma", "error", "trips")

# What the search for a threshold starts from. The loss is -ln(γ_S √R kept), and gamma leaves those factors out.
UNPUMPED = record("gamma", "log_loss", "pump_radius", "pump_absorption")
THRESHOLD = record(
    "peak",  # the small-signal log gain of one pass of a ray of this beam that stayed at the pump's peak
    "slope",  # the rise of the round trip's log gain with that peak
)

# Powers in the next two records are in units of the saturation intensity times a square metre.
LASER = record(
    "peak",  # g₀ of a ray along the pump's axis
    "pump_radius",  # infinite for a uniform pump
    "pump_absorption",  # per metre
    "reflectivity",  # of the output coupler
    "transmission",  # γ_S
    "faint",  # the power on the output coupler below which the error is judged against this value itself
    "to_beat",  # the power on the output coupler below which another mount serves, so that a rough answer is enough
    "guess",  # of the power that arrives at the medium
    "excess_gain",  # the log gain of a round trip that the light must take away, as far as the threshold tells it
)
STEADY_STATE = record(
    ("on_coupler", float, (MOST_BEAMS,)),  # of each beam
    "averaging",  # the error of their sum that a longer march would lessen
    "circulating",
    "absorbed",  # by obstacles; an estimate
    "lost_in_the_room",  # of the exposed beams, sent by one end and not received by the other; it bounds ``absorbed``
    "stray",  # the part of that sum that the round trip holds least well
    "fringes",  # that sum, with each beam weighted by its ``fringe_share``
    "saturation",  # how far the log gain of a round trip falls for a rise in the log of the power
    "trips",
)

# What one beam shows between two updates of the gain, as a mean over those round trips.
READING = record(
    "power",  # of the fields as they are marched, which is near 1
    "received",  # at the receiver
    "leaving",  # the medium
    "growth",  # of the log power in a round trip
    # The others are measured only at times, and perhaps on one field. ``sampled`` is then what ``received`` is to all.
    "sampled",
    "on_coupler",
    "stray",
    "arriving",  # at the medium again, without the losses of the coupler, the mirror and the air
    "near_absorbed",  # by obstacles, of the transmitter's light
    "far_absorbed",
)
