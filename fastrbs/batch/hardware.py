"""A link's optics with no room round them, and the pose that has given invariants."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fastrbs.arrays import Array
from fastrbs.geometry.chief_ray import Gate
from fastrbs.optics.geometry.chief_ray import gates_of as gates_of
from fastrbs.optics.geometry.trains import trains_of
from fastrbs.optics.layout import Layout, lay_out
from fastrbs.optics.retroreflectors import model_of
from fastrbs.scene.link import Link
from fastrbs.scene.parts import GainMedium
from fastrbs.scene.pose import Mount, Pose
from fastrbs.scene.train import Gap
from fastrbs.units import Meant

_SAMPLED_LENGTHS = (0.1, 1.0, 30.0)  # m
_SAMPLED_VIEWS = (0.0, 0.5, 0.9)  # shares of the fields of view
_UNKNOWN_RADIUS = 1.0  # m; so wide that the full solver judges every body


def hardware_of(link: Link) -> Link:
    """The link with nothing but what its tables depend on."""
    return replace(
        link,
        gain=GainMedium(Meant(link.gain.radius), thermal_lens=link.gain.thermal_lens, position=link.gain.position),
        pose=Pose(z=1 + optics_length(link)),
        mount=Mount(),
        reflector=None,
        obstacles=(),
        attenuation=0.0,
    )


def optics_length(link: Link) -> float:
    """The total length of the gaps in front of both retroreflectors, in metres."""
    elements = (*link.transmitter_optics, *link.receiver_optics)
    return sum((element.length for element in elements if isinstance(element, Gap)), 0.0)


def walk_off(transmitter: Gate, sine: Array | float) -> Array:
    """How far from the medium's centre a bare transmitter flips the light: f (tan θ - sin θ), in metres."""
    return transmitter.bare_focal_length * sine * (1 / np.sqrt(1 - sine**2) - 1)


def beam_axes(hardware: Link, side: int, sine: float) -> tuple[float, float]:
    """The x on an end's grid about which it flips the light, and the cosine by which the beam sees x foreshortened."""
    cosine, bare = math.sqrt(1 - sine**2), not trains_of(hardware)[side].stops
    if side == 1:
        return 0.0, 1.0 if bare and model_of(hardware.receiver).turns_to_beam else cosine
    chief_offset = model_of(hardware.transmitter).at((-sine, 0.0)).chief_offset[0] if bare else 0.0
    return float(walk_off(gates_of(hardware)[0], sine)) + chief_offset, cosine


def posed(hardware: Link, length: float, sines: tuple[float, float], azimuth: float = 0.0) -> Link:
    """The link whose chief ray crosses ``length`` metres of room at these sines to the two ends' axes.

    The ray leans towards +x, and the receiver's axis leans back from it, turned by ``azimuth`` about the ray.
    """
    near, far = gates_of(hardware)
    near_cosine, far_cosine = (math.sqrt(1 - sine**2) for sine in sines)
    direction = np.array([sines[0], 0.0, near_cosine])
    across = np.array([near_cosine * math.cos(azimuth), math.sin(azimuth), -sines[0] * math.cos(azimuth)])
    axis = far_cosine * direction - sines[1] * across
    near_image = np.array([0.0, 0.0, near.length - near.pupil_depth * near_cosine])
    far_image = near_image + (near.pupil_depth + length + far.pupil_depth) * direction
    x, y, z = (far_image + (far.length - far.pupil_depth * far_cosine) * axis).tolist()
    facing_x, facing_y, facing_z = (-axis).tolist()
    return replace(hardware, pose=Pose(x=x, y=y, z=z, facing=(facing_x, facing_y, facing_z)))


def layout_at(hardware: Link, length: float, sines: tuple[float, float] = (0.0, 0.0)) -> Layout:
    """The layout of ``posed``, for sines within the fields of view."""
    layout = lay_out(posed(hardware, length, sines))
    assert isinstance(layout, Layout)
    return layout


def clear_radii_of(hardware: Link, length: float) -> tuple[float, float]:
    """The radii within which light returns from the two ends. An aperture's is widest head-on."""
    near, far = layout_at(hardware, length).ends
    return near.clear_radius, far.clear_radius


def has_wide_receiver(hardware: Link, length: float) -> bool:
    """Whether the beam stays clear of the receiver's rim after so many metres. The tables' basis needs that rim."""
    return layout_at(hardware, length).window_error > 0


@lru_cache(maxsize=16)
def beam_radius(hardware: Link) -> float:
    """The largest clear radius at any pose. Behind lenses it changes with the distance, and grows with the angle."""
    views = [min(gate.largest_sine, 1.0) for gate in gates_of(hardware)]
    lengths = [length + optics_length(hardware) for length in _SAMPLED_LENGTHS]
    poses = [
        posed(hardware, length, (part * views[0], part * views[1])) for length in lengths for part in _SAMPLED_VIEWS
    ]
    # For a link that is not round, the fields of view are only upper bounds, so some of these poses are dark.
    layouts = [layout for layout in map(lay_out, poses) if isinstance(layout, Layout)]
    return max((end.clear_radius for layout in layouts for end in layout.ends), default=_UNKNOWN_RADIUS)
