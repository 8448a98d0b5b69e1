"""The numbers of one or many builds of a link, as the arrays that the kernels read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.hardware import optics_length
from fastrbs.batch.records import record
from fastrbs.geometry.chief_ray import Gate
from fastrbs.kernels.rays import surface_record
from fastrbs.optics.geometry.chief_ray import gates_of, open_gate
from fastrbs.optics.geometry.trains import Train, trains_of
from fastrbs.optics.traced import prescription_of
from fastrbs.scene.link import Link, medium_position
from fastrbs.scene.parts import CatsEye
from fastrbs.scene.retroreflector import AnyRetroreflector, transmissions_of

# Lengths are in metres. The medium's position is in the transmitter's coordinates.
_BUILD = record("wavelength", "optics_length", "radius", "length", "index", "x", "y", "z", "thermal_power")
_END = record(
    *Gate._fields,
    *("a", "b", "c", "d", "magnification"),  # of its train: the ray matrix from the pupil to the room, and d again
    "focal_length",
    "radius",  # of a thin lens, or of the first surface
    "mirror_distance",  # of a thin lens
    ("is_ideal", np.int64),
    "train_transmission",  # the shares of the power that are left after one crossing of the train,
    "to_the_mirror",  # on the way to the mirror,
    "whole_reflection",  # and in a whole reflection
)
_STOP = record("radius", "a", "b")  # with the first row of the ray matrix from the pupil to it


class Ends(NamedTuple):
    """The transmitter or the receiver of each build.

    numbers: [build]. stops: [build, stop]. surfaces: [build, surface]; a thin lens has none.
    """

    numbers: Array
    stops: Array
    surfaces: Array


class Hardware(NamedTuple):
    """Builds of one link, which differ in their numbers and not in their parts."""

    builds: Array
    near: Ends
    far: Ends


def hardware_from(links: Sequence[Link]) -> Hardware:
    """The arrays of these builds.

    Finding the edge of a field of view takes longer than a whole pose does. So only a single build gets it, and
    otherwise the rays themselves tell which beams are dark.
    """
    eyes = [link.transmitter for link in links], [link.receiver for link in links]
    trains = list(zip(*map(trains_of, links), strict=True))
    gates = [list(map(open_gate, trains[side], eyes[side])) for side in (0, 1)]
    if len(links) == 1:
        gates = [[gate] for gate in gates_of(links[0])]
    near, far = (_ends(eyes[side], trains[side], gates[side], transmitter=side == 0) for side in (0, 1))
    return Hardware(np.array([_build(link) for link in links], _BUILD), near, far)


def _build(link: Link) -> tuple[float, ...]:
    gain = link.gain
    crystal, thermal_power = (gain.radius, gain.length, gain.index), 1 / (gain.thermal_lens or math.inf)
    return link.wavelength, optics_length(link), *crystal, *medium_position(link), thermal_power


def _ends(eyes: Sequence[AnyRetroreflector], trains: Sequence[Train], gates: Sequence[Gate], transmitter: bool) -> Ends:
    stops = [[(stop.radius, *stop.from_pupil[:2]) for stop in train.stops] for train in trains]
    no_surfaces = np.zeros(0, surface_record())
    surfaces = [no_surfaces if isinstance(eye, CatsEye) else prescription_of(eye, transmitter) for eye in eyes]
    return Ends(
        numbers=np.array(list(map(_end, eyes, trains, gates)), _END),
        stops=np.array(stops, _STOP),
        # Joining the bytes is far quicker than ``np.stack``, which compares the fields of every array's records.
        surfaces=np.frombuffer(bytearray().join(map(bytes, surfaces)), surfaces[0].dtype).reshape(len(eyes), -1),
    )


def _end(eye: AnyRetroreflector, train: Train, gate: Gate) -> tuple[float, ...]:
    thin_lens = (eye.mirror_distance, eye.lens == "ideal") if isinstance(eye, CatsEye) else (0.0, False)
    matrix, sizes = (*train.matrix, train.angular_magnification), (abs(eye.focal_length), eye.radius)
    return *gate, *matrix, *sizes, *thin_lens, train.transmission, *transmissions_of(eye)
