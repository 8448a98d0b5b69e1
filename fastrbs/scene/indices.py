"""Warnings that a refractive index is probably not the one that the user means."""

from collections.abc import Collection
from typing import Any

import numpy as np

from fastrbs.errors import FastrbsWarning, warn
from fastrbs.scene.link import Link, Resonator
from fastrbs.scene.retroreflector import Retroreflector
from fastrbs.units import nm

_SAME_WAVELENGTH = 1e-3  # of itself; over 1 nm at 1064 nm, a 50 mm lens of N-BK7 moves its focus by about 1 µm


def warn_of_indices(cavity: object, wavelength: Any = None, given: Collection[str] = ()) -> None:
    """Warn of a crystal that has the index of a vacuum, and of glass that was read for another wavelength.

    wavelength: in metres, one or many, in place of the cavity's own.
    given: the names of the parameters that a sweep or a search sets.
    """
    if not isinstance(cavity, Link | Resonator):
        return
    gain = cavity.gain
    if gain is not None and gain.index == 1 and (gain.length or "gain_length" in given) and "gain_index" not in given:
        warn(
            "the gain medium has a length, but its index is 1, so it refracts nothing. Give the index of your crystal, "
            "such as index=2.16 for Nd:YVO₄, or index=1.0003 for a gas",
            FastrbsWarning,
        )
    for name in ("transmitter", "receiver"):
        eye = getattr(cavity, name, None)
        read_at = isinstance(eye, Retroreflector) and eye._wavelength
        if not read_at or any(key.startswith(name) and key.endswith("_index") for key in given):
            continue
        used = np.ravel(cavity.wavelength if wavelength is None else wavelength)
        if (others := used[np.abs(used / read_at - 1) > _SAME_WAVELENGTH]).size:
            warn(
                f"the {name}'s glass has its indices at {read_at / nm:g} nm, but the link's wavelength is "
                f"{others[0] / nm:g} nm. The indices do not follow it, so give the lens and the Link the same one",
                FastrbsWarning,
            )
            return
