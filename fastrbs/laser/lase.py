"""``lase`` and ``lase_together``: the saturated steady state of one link, or of several that share a transmitter."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.cavity.distances import warn_if_out_of_reach
from fastrbs.cavity.room import Room
from fastrbs.errors import FastrbsWarning, LimitError, warn
from fastrbs.laser.beam import Beam, beam_of
from fastrbs.laser.laser import DEFAULT_ACCURACY
from fastrbs.laser.steady_state import clean_accuracy, find_steady_states
from fastrbs.optics.geometry.trains import trains_of
from fastrbs.optics.retroreflectors import model_of
from fastrbs.power.assumptions import warn_of_defaults
from fastrbs.power.power_budget import check_settings, warn_if_panel_gains
from fastrbs.scene.indices import warn_of_indices
from fastrbs.scene.link import Cavity, Link, gain_of
from fastrbs.scene.link_only import require_laser, require_link

_OF_THE_TRANSMITTER = ("transmitter", "gain", "transmitter_optics", "wavelength", "mount")
_MOST_RECEIVERS = 64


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
    (beam,) = _find_beams([link], room, pump_power, [output_reflectivity], accuracy, progress, budget)
    return beam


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
    beams = _find_beams(links, room, pump_power, reflectivities, accuracy, progress, budget)
    _warn_of_shadows([require_link(beam.cavity) for beam in beams], beams)
    return beams


def _find_beams(
    links: Sequence[Cavity],
    room: Room | None,
    pump_power: float,
    reflectivities: Sequence[Any],
    accuracy: float,
    progress: bool,
    budget: Mapping[str, Any],
) -> list[Beam]:
    """Check the arguments of ``lase`` or ``lase_together``, find the steady state, and give its warnings."""
    if room is not None:
        checks.instance("room", room, Room)
    checked = [
        check_settings({"pump_power": pump_power, "output_reflectivity": own, **budget}) for own in reflectivities
    ]
    for name, value in (item for settings in checked for item in settings.items()):
        if np.ndim(value):
            raise TypeError(f"{name} must be one number; for several, use sweep(link, laser='saturated', {name}=...)")
    pump_power, reflectivities = float(checked[0]["pump_power"]), [float(own["output_reflectivity"]) for own in checked]

    warn_of_inputs(links, budget)

    states, notices = find_steady_states(links, room, pump_power, reflectivities, clean_accuracy(accuracy), progress)
    for message, category in notices:
        warn(message, category)
    beams = []
    for state, settings in zip(states, checked, strict=True):
        beams.append(beam_of(state, settings, [light for one in states if one is not state for light in one.lights]))
        warn_if_panel_gains(state.output_power, beams[-1].charging_power, settings["splitting_factor"])
    return beams


def warn_of_inputs(links: Sequence[Cavity], budget: Mapping[str, Any]) -> None:
    """Warn of likely slips in links that share a transmitter, and of defaults that are not for their wavelength."""
    warn_of_defaults(links[0].wavelength, gain_of(links[0]), budget)
    for link in links:
        warn_if_out_of_reach(link)
        warn_of_indices(link)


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
