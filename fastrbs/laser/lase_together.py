"""``lase_together``: the steady state of several receivers that share one transmitter."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.cavity.room import Room
from fastrbs.errors import FastrbsWarning, LimitError, warn
from fastrbs.laser.beam import Beam, find_beams
from fastrbs.laser.laser import DEFAULT_ACCURACY
from fastrbs.optics.geometry.trains import trains_of
from fastrbs.optics.retroreflectors import model_of
from fastrbs.scene.link import Link
from fastrbs.scene.link_only import require_link

_OF_THE_TRANSMITTER = ("transmitter", "gain", "transmitter_optics", "wavelength", "mount")
_MOST_RECEIVERS = 64


def lase_together(
    links: Sequence[Link],
    pump_power: float = 200.0,
    output_reflectivity: float | Sequence[float] = 0.7,
    *,
    accuracy: float = DEFAULT_ACCURACY,
    room: Room | None = None,
    progress: bool = True,
    **budget: Any,
) -> list[Beam]:
    """The steady state of several receivers whose beams compete for one gain medium: a ``Beam`` for each link.

    links: up to 64, with the same transmitter, gain medium, transmitter optics, wavelength and mount. Their receivers,
        receiver optics and poses may differ.
    pump_power: in watts.
    output_reflectivity: one number for all the output couplers, or a list with one for each link.
    accuracy: the error allowed in the sum of the outputs, as a share of it. Where beams are nearly equal, the way in
        which they share the power is less certain than the sum, and each ``Beam.error`` includes that.
    room: as in ``lase``. Each receiver is served by the mount that would give it the most output alone.

    The other arguments are those of ``lase``. The powers of each ``Beam`` are those of its own receiver, so add their
    ``absorbed_power`` for all that an obstacle of the room absorbs. Its ``peak_irradiance`` and ``exposure_ratio``
    include the light of all the receivers. One receiver casts no shadow on another's beam.
    """
    if isinstance(links, Link):
        raise TypeError("links must be a list of Links, as in lase_together([first, second])")
    if np.ndim(checks.real_array("pump_power", pump_power)):
        raise TypeError("pump_power must be one number, because all the receivers share one pump")
    links = [
        checks.instance(f"links[{index}]", link, Link) for index, link in enumerate(checks.sequence("links", links))
    ]
    if not links:
        raise ValueError("links is empty; give at least one Link")
    if len(links) > _MOST_RECEIVERS:
        raise LimitError(f"links has {len(links)} receivers, over the limit of {_MOST_RECEIVERS}; give fewer")
    _check_one_transmitter(links)
    _check_apart(links)
    if np.ndim(checks.real_array("output_reflectivity", output_reflectivity)) == 0:
        reflectivities = [output_reflectivity] * len(links)
    elif len(reflectivities := list(output_reflectivity)) != len(links):  # type: ignore[arg-type]
        raise ValueError(
            f"output_reflectivity has {len(reflectivities)} values for {len(links)} links; "
            "give one number, or one for each link"
        )
    beams = find_beams(links, room, pump_power, reflectivities, accuracy, progress, budget)
    _warn_of_shadows([require_link(beam.cavity) for beam in beams], beams)
    return beams


def _check_one_transmitter(links: list[Link]) -> None:
    for index, link in enumerate(links):
        for name in _OF_THE_TRANSMITTER:
            if getattr(link, name) != getattr(links[0], name):
                raise ValueError(
                    f"links[{index}].{name} differs from links[0].{name}, but the links must share one transmitter; "
                    "make each from the first with dataclasses.replace, or call lase for each transmitter"
                )


def _outer_radius(link: Link) -> float:
    """Of the receiver's lens, or of the widest stop in front of it."""
    return max([model_of(link.receiver).aperture_radius, *(stop.radius for stop in trains_of(link)[1].stops)])


def _check_apart(links: list[Link]) -> None:
    for (first, one), (second, other) in combinations(enumerate(links), 2):
        distance, least = math.dist(one.pose.position, other.pose.position), _outer_radius(one) + _outer_radius(other)
        if distance < least:
            raise ValueError(
                f"the receivers of links[{first}] and links[{second}] overlap: their poses are {distance:.3g} m apart, "
                f"and their apertures need {least:.3g} m; give each link its own pose"
            )


def _warn_of_shadows(links: list[Link], beams: list[Beam]) -> None:
    """A receiver that stands in the direct beam of another would block it, and the model lets the beam pass."""
    for index, (link, beam) in enumerate(zip(links, beams, strict=True)):
        if not beam.paths.get("direct"):
            continue
        mount = np.array(link.mount.position)
        along = link.pose.position - mount
        for other, nearer in enumerate(links):
            offset = nearer.pose.position - mount
            share = offset @ along / (along @ along)
            if other != index and 0 < share < 1 and math.dist(offset, share * along) < _outer_radius(nearer):
                message = f"the receiver of links[{other}] stands in the beam of links[{index}], and is taken as clear"
                warn(f"{message}; move it aside, or give links[{index}] an obstacle in its place", FastrbsWarning)
