"""One round trip of the cavity, planned once."""

import numpy as np

from fastrbs.kernels.basis import BasisMaps
from fastrbs.kernels.fft import shared_transform
from fastrbs.kernels.jit import Array
from fastrbs.optics.channels.direct import DirectChannel
from fastrbs.optics.channels.hopping import HoppingChannel, room_window
from fastrbs.optics.layout import Layout
from fastrbs.optics.ports import Channel, End, Extent, Port
from fastrbs.optics.resolution import Resolution


class Terminal:
    """One end with its port: it turns an arriving state into the departing one. ``buffer`` holds the field between."""

    def __init__(self, end: End, port: Port, extent: Extent, dtype: np.dtype) -> None:
        transform = shared_transform(extent.size, dtype)
        self.port, self.buffer = port, transform.buffer
        self.optics = end.plan(port, extent, transform)
        maps = BasisMaps(port.basis, self.buffer)
        # Between a state and the field in the buffer, which lacks the port's phase.
        self.receive, self.send = maps.expand, maps.project

    def reflect(self) -> None:
        """Reflect the field in the buffer."""
        for step in self.optics.steps:
            step()

    def __call__(self, state: Array) -> None:
        self.receive(state)
        self.reflect()
        self.send(state)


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
        self.carried = np.empty(self.shape, resolution.dtype)

    def __call__(self, state: Array) -> None:
        """Carry a state once round the cavity, in place, starting as it arrives at the gain medium."""
        for element in (self.transmitter, self.channel.outbound, self.receiver, self.channel.inbound):
            element(state)

    def cross(self, state: Array) -> None:
        """Carry a state that leaves the transmitter across the room and back."""
        for element in (self.channel.outbound, self.receiver, self.channel.inbound):
            element(state)

    def carry(self, field: Array) -> None:
        """The same round trip for the field on the gain medium, in place. Its state is left in ``carried``."""
        transmitter = self.transmitter
        transmitter.buffer[:] = field
        transmitter.reflect()
        transmitter.send(self.carried)
        self.cross(self.carried)
        transmitter.receive(self.carried)
        field[:] = transmitter.buffer


def state_side(layout: Layout, resolution: Resolution) -> int:
    """About how many rows a state has, known before anything is planned."""
    if resolution.method != "direct":
        return room_window(layout, resolution)[0].size(0)
    near, far = (extent.support for extent in resolution.extents)
    if resolution.full:
        return round(4.5 * near * far / layout.fresnel**2 + 16)
    return round(2 * resolution.top * (near + far + resolution.top * layout.fresnel**2 + 3 * layout.fresnel))
