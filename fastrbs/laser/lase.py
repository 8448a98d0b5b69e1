"""``lase``: the saturated steady state of a link."""

from typing import Any

from fastrbs.cavity.room import Room
from fastrbs.laser.beam import Beam, find_beams
from fastrbs.laser.laser import DEFAULT_ACCURACY
from fastrbs.scene.link import Cavity
from fastrbs.scene.link_only import require_laser


def lase(
    link: Cavity,
    pump_power: float = 200.0,
    output_reflectivity: float = 0.7,
    *,
    accuracy: float = DEFAULT_ACCURACY,
    room: Room | None = None,
    progress: bool = True,
    **budget: Any,
) -> Beam:
    """The steady state of a ``Link``, or of a ``Resonator`` with a gain medium, however many modes lase.

    pump_power: in watts.
    output_reflectivity: the output coupler's reflectivity R.
    accuracy: the error allowed in the output, as a share of it. An output under 1 W and under 1% of the stored pump
        power, as next to the threshold, is allowed the error of the smaller of those.
    room: if given, all the open paths from a mount lase together and compete for its gain. The mount that gives the
        most output serves the receiver.
    progress: whether a call that takes more than a few seconds shows a progress bar.
    budget: ``power_budget``'s keywords for the panel and the photodiode, each a single value.

    A result that has not settled, or whose error exceeds ``accuracy``, comes with a warning. At the default accuracy,
    a call stops after about a minute of work.
    """
    require_laser(link, room)
    (beam,) = find_beams([link], room, pump_power, [output_reflectivity], accuracy, progress, budget)
    return beam
