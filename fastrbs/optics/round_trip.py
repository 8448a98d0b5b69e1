"""The one round trip of the cavity: a list of named stages, planned once, which a caller can observe."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import cache, partial

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.basis import BasisMaps
from fastrbs.kernels.fft import shared_transform
from fastrbs.kernels.runtime.jit import Step
from fastrbs.optics.channels.direct import DirectChannel, largest_side
from fastrbs.optics.channels.hopping import HoppingChannel, room_window
from fastrbs.optics.layout import Layout
from fastrbs.optics.ports import Approach, Channel, End, Extent, Port
from fastrbs.optics.resolution import Resolution


class Stage(IntEnum):
    """The places that the light passes in a round trip, in order, each with the array that then holds the light."""

    ARRIVING = 0  # in the room, about to enter the transmitter: ``state``
    AT_MEDIUM = 1  # past any lenses, on the gain medium or on a resonator's first mirror: ``transmitter.buffer``
    BACK_AT_MEDIUM = 2  # the same plane, after the reflection: ``transmitter.buffer``
    LEAVING_TRANSMITTER = 3  # past any lenses again: ``transmitter.outer``
    SENT = 4  # the part of that which can reach the receiver: ``state``
    ENTERING_RECEIVER = 5  # across the room: ``receiver.outer``
    AT_REFLECTOR = 6  # past any lenses, about to enter the receiver's retroreflector or mirror: ``receiver.buffer``
    LEAVING_RECEIVER = 7  # reflected, and past any lenses again: ``receiver.outer``


Observers = Mapping[Stage, Sequence[Step]]


class Terminal:
    """One end of the cavity with its port, planned.

    ``outer`` holds the field on the port's lattice, less the port's phase. ``buffer`` holds it where it enters the
    retroreflector or mirror itself, the ``end``, on that ``lattice`` and less that ``phase``. The steps ``inward`` and
    ``outward`` lead from one to the other through the train of lenses; with no train, the two are the same array.
    """

    def __init__(self, end: End, port: Port, extent: Extent, dtype: np.dtype) -> None:
        transform = shared_transform(extent.size, dtype)
        self.port, self.outer = port, transform.buffer
        self.optics = end.plan(port, extent, transform)
        approach = self.optics.approach or Approach([], [], end, port, self.outer)
        self.inward, self.outward = approach.inward, approach.outward
        self.end, self.buffer = approach.end, approach.buffer
        self.lattice, self.phase = approach.port.lattice, approach.port.phase
        maps = BasisMaps(port.basis, self.outer)
        self.expand, self.project = maps.expand, maps.project  # between a state and ``outer``

    def enter(self) -> None:
        """Carry the field from ``outer`` through the train to ``buffer``."""
        for step in self.inward:
            step()

    def reflect(self) -> None:
        """Reflect the field in the buffer."""
        for step in self.optics.steps:
            step()

    def leave(self) -> None:
        """Carry the field from ``buffer`` through the train to ``outer``."""
        for step in self.outward:
            step()


class RoundTrip:
    """The cavity's round trip on one resolution. It belongs to the thread that made it, and allocates no arrays."""

    def __init__(self, layout: Layout, resolution: Resolution) -> None:
        self.resolution = resolution
        self.channel: Channel = (DirectChannel if resolution.method == "direct" else HoppingChannel)(layout, resolution)
        self.transmitter, self.receiver = (
            Terminal(*parts, resolution.dtype)
            for parts in zip(layout.ends, self.channel.ports, resolution.extents, strict=True)
        )
        self.shape = (len(self.transmitter.port.basis),) * 2
        self.state = state = np.empty(self.shape, resolution.dtype)
        near, far = self.transmitter, self.receiver
        self._steps_to: dict[Stage, list[Step]] = {
            Stage.AT_MEDIUM: [partial(near.expand, state), *near.inward],
            Stage.BACK_AT_MEDIUM: near.optics.steps,
            Stage.LEAVING_TRANSMITTER: near.outward,
            Stage.SENT: [partial(near.project, state)],
            Stage.ENTERING_RECEIVER: [partial(self.channel.outbound, state), partial(far.expand, state)],
            Stage.AT_REFLECTOR: far.inward,
            Stage.LEAVING_RECEIVER: [*far.optics.steps, *far.outward],
            Stage.ARRIVING: [partial(far.project, state), partial(self.channel.inbound, state)],
        }
        self._whole_trip = self.steps()

    def steps(
        self, start: Stage = Stage.ARRIVING, stop: Stage = Stage.ARRIVING, at: Observers | None = None
    ) -> list[Step]:
        """The steps from one stage on to another, which make a whole round trip if the two are the same.

        ``at`` holds steps of the caller's own, which may read or change the light each time that it reaches a stage.
        """
        steps: list[Step] = []
        for stage in _stages_between(start, stop):
            steps += self._steps_to[stage]
            steps += at.get(stage, ()) if at else ()
        return steps

    def carry(self, state: Array | None, start: Stage, stop: Stage, at: Observers | None = None) -> None:
        """Carry light from one stage on to another. With no ``state``, it is the light that is at ``start`` now."""
        self.run(self.steps(start, stop, at), state)

    def run(self, steps: list[Step], state: Array | None) -> None:
        """Take these steps, with a copy of ``state`` if one is given."""
        if state is not None:
            self.state[...] = state
        for step in steps:
            step()

    def __call__(self, state: Array) -> None:
        """Carry a state that arrives at the transmitter once round the passive cavity, in place."""
        self.run(self._whole_trip, state)
        state[...] = self.state


@cache
def _stages_between(start: Stage, stop: Stage) -> list[Stage]:
    count = (stop - start - 1) % len(Stage) + 1
    return [Stage((start + 1 + index) % len(Stage)) for index in range(count)]


def arriving_fields(states: Array, origin: RoundTrip, transmitter: Terminal) -> Array:
    """The fields that states of one round trip bring to the buffer of another's transmitter."""
    port, outer = transmitter.port, transmitter.outer
    maps = BasisMaps(origin.channel.near_basis(port.lattice), outer)
    change, x = origin.transmitter.port.phase.plus(port.phase, -1), port.lattice.coordinates
    rephasing = change.table(x, x, outer.dtype) if any(change) else None
    fields = np.empty((len(states), *transmitter.buffer.shape), outer.dtype)
    for state, field in zip(states, fields, strict=True):
        maps.expand(state)
        if rephasing is not None:
            outer *= rephasing
        transmitter.enter()
        field[:] = transmitter.buffer
    return fields


def state_side(layout: Layout, resolution: Resolution) -> int:
    """About how many rows a state has, known before anything is planned."""
    if resolution.method != "direct":
        return room_window(layout, resolution)[0].size(0)
    return largest_side(layout, resolution)
