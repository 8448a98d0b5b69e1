"""Replay a solved mode through its round trip, to a named plane or to any distance along the path."""

from typing import NamedTuple

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.geometry.vectors import Vector
from fastrbs.kernels.runtime.blas import serial_blas
from fastrbs.optics.ends.medium_and_mirror import MediumAndMirror
from fastrbs.optics.geometry.trains import Stop, Train, trains_of
from fastrbs.optics.layout import Layout, lay_out
from fastrbs.optics.planes import arriving_field, leaving_field, phase_table, square_field
from fastrbs.optics.resolution import Demand, Resolution, choose_resolution
from fastrbs.optics.round_trip import RoundTrip, Stage, Terminal, arriving_fields
from fastrbs.optics.sections import across_the_room, inside_a_train
from fastrbs.scene.link import Cavity, Link, gain_of, medium_position, path_length
from fastrbs.waves.field import Field
from fastrbs.waves.propagate import propagate

_DARK_POINTS, _DARK_POINTS_PER_RADIUS = 32, 12  # a dark field's grid, which frames the aperture in a picture


class Solution(NamedTuple):
    """All that is needed to plan the round trip again and replay a mode through it."""

    layout: Layout
    resolution: Resolution
    state: Array


def planes_of(cavity: Cavity) -> tuple[str, ...]:
    """The names of its planes."""
    if isinstance(cavity, Link):
        return "gain", "l1", "m1", "l2", "m2"
    return ("m1", "m2") if cavity.gain is None else ("gain", "m1", "m2")


def field_on(cavity: Cavity, solution: Solution | None, plane: str | float) -> Field:
    """See ``Mode.field``."""
    if isinstance(plane, str):
        checks.choice("plane", plane, planes_of(cavity))
    else:
        longest = path_length(cavity) * (1 + 1e-12)
        plane = checks.within("plane, as a distance along the path in metres,", plane, 0, longest, "m")
    if solution is None:
        radius = gain_of(cavity).radius
        return Field(np.zeros((_DARK_POINTS,) * 2), radius / _DARK_POINTS_PER_RADIUS, cavity.wavelength)
    with serial_blas():
        layout, trip = _arrived(cavity, solution, to_receiver=plane not in ("gain", "l1", "m1"))
        trip.carry(None, Stage.AT_MEDIUM, Stage.BACK_AT_MEDIUM)
        trip.transmitter.buffer /= max(float(np.linalg.norm(trip.transmitter.buffer)), 1e-30)
        if isinstance(plane, str):
            return _on_plane(trip, layout, plane)
        return field_at_distance(trip, layout, cavity, plane)


def _arrived(cavity: Cavity, solution: Solution, to_receiver: bool) -> tuple[Layout, RoundTrip]:
    """A round trip with the mode on its gain medium, and its layout.

    The solver's grid may hold only the light at the receiver that returns. Light that is to be
    followed ``to_receiver`` is then handed to a round trip that holds it all.
    """
    layout, resolution, state = solution
    trip = RoundTrip(layout, resolution)
    if not (to_receiver and layout.window_error):
        trip.carry(state, Stage.ARRIVING, Stage.AT_MEDIUM)
        return layout, trip
    whole = lay_out(cavity, whole=True, accuracy=resolution.accuracy, lossless=True)
    assert isinstance(whole, Layout)
    demand = Demand(resolution.method, resolution.accuracy, resolution.hops, resolution.dtype)
    wider = RoundTrip(whole, choose_resolution(whole, min(resolution.level, 1), demand, least_band=resolution.band))
    wider.transmitter.buffer[:] = arriving_fields(state[None], trip, wider.transmitter)[0]
    return whole, wider


def _on_plane(trip: RoundTrip, layout: Layout, plane: str) -> Field:
    if plane == "gain":
        return _leaving_the_medium(trip, layout)
    trip.carry(None, Stage.BACK_AT_MEDIUM, stage_before(plane))
    return field_arriving_on(plane, trip, layout)


def _leaving_the_medium(trip: RoundTrip, layout: Layout) -> Field:
    assert layout.medium is not None
    return leaving_field(trip.transmitter, layout.medium, layout.wavelength)


def stage_before(plane: str) -> Stage:
    """The last stage that the light passes on its way to "l1", "m1", "l2" or "m2"."""
    return Stage.AT_REFLECTOR if plane.endswith("2") else Stage.AT_MEDIUM


def field_arriving_on(plane: str, trip: RoundTrip, layout: Layout) -> Field:
    """The field on that plane, from the light that is now at the stage before it."""
    terminal, axes = (trip.receiver, layout.own_axes) if plane.endswith("2") else (trip.transmitter, np.eye(2))
    if isinstance(terminal.end, MediumAndMirror):
        return _on_the_first_mirror(terminal, terminal.end)
    return arriving_field(terminal, plane.startswith("m"), layout.wavelength, axes)


def _on_the_first_mirror(terminal: Terminal, end: MediumAndMirror) -> Field:
    """The medium's lens and the mirror's rim are taken as a train, through which the arriving light is carried."""
    lattice, medium = terminal.lattice, end.medium
    phase = terminal.phase.plus(medium.lens_phase(end.wavelength)._replace(xx=0.0, yy=0.0))
    values = terminal.buffer * terminal.optics.entrance * phase_table(phase, lattice)
    arriving = square_field(values, lattice, end.wavelength, np.eye(2), (0.0, 0.0), (0.0, 0.0))
    rim = Stop(end.distance, end.mirror.mirror.radius, 0.0, end.to_mirror)
    return inside_a_train(arriving, Train((rim,)), end.distance, outwards=True)


def field_at_distance(trip: RoundTrip, layout: Layout, cavity: Cavity, distance: float) -> Field:
    transmitter, receiver, wavelength = trip.transmitter, trip.receiver, layout.wavelength
    if isinstance(cavity, Link):
        near_train, far_train = trains_of(cavity)
        if distance < near_train.length:
            on_pupil = _on_the_pupil(_leaving_the_medium(trip, layout), medium_position(cavity))
            return inside_a_train(on_pupil, near_train, distance, outwards=True)
        from_receiver = max(path_length(cavity) - distance, 0.0)
        if from_receiver < far_train.length:
            trip.carry(None, Stage.BACK_AT_MEDIUM, Stage.ENTERING_RECEIVER)
            lattice, (x, y, _) = receiver.port.lattice, layout.beam @ layout.turn
            values = receiver.outer * phase_table(receiver.port.phase, lattice)
            center = (-far_train.pupil_depth * x, -far_train.pupil_depth * y)
            entering = square_field(values, lattice, wavelength, layout.own_axes, center, (x, y))
            return inside_a_train(entering, far_train, from_receiver, outwards=False)
        distance -= near_train.length
    elif cavity.gain is not None and layout.medium is not None:
        # The port may be behind the medium, and the crystal's front half counts as its length / index.
        in_crystal = min(distance, cavity.gain.length / 2)
        distance += layout.medium.gap - in_crystal * (1 - 1 / cavity.gain.index)
    trip.carry(None, Stage.BACK_AT_MEDIUM, Stage.LEAVING_TRANSMITTER)
    lattice = transmitter.port.lattice
    values = transmitter.outer * phase_table(transmitter.port.phase, lattice).conj()
    start, carrier = (layout.start[0], layout.start[1]), (layout.beam[0], layout.beam[1])
    return across_the_room(square_field(values, lattice, wavelength, np.eye(2), start, carrier), layout, distance)


def _on_the_pupil(leaving: Field, position: Vector) -> Field:
    """The light that leaves a medium at this position, as if it came from the pupil's plane."""
    x, y, z = position
    center = leaving.center[0] + x, leaving.center[1] + y
    moved = Field(leaving.values, leaving.pitch, leaving.wavelength, center, leaving.carrier)
    return propagate(moved, -z, shift="beam") if z else moved
