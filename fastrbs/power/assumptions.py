"""Warnings that watts rest on an assumption which does not hold for this link."""

from collections.abc import Collection
from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.errors import FastrbsWarning, warn
from fastrbs.scene.parts import GainMedium
from fastrbs.units import nm

# The lines of neodymium near 1064 nm lie in this band, and that of ytterbium at 1030 nm does not.
_NEODYMIUM_BAND = (1040 * nm, 1090 * nm)
_DETECTORS = {"charging_power": "pv_responsivity", "rate": "pd_responsivity"}  # the setting that decides each result


def warn_of_defaults(
    wavelength: Any, gain: GainMedium, given: Collection[str], results: Collection[str] = ("charging_power",)
) -> None:
    """Warn once if defaults for 1064 nm decide the ``results`` at another wavelength.

    wavelength: in metres; one or many.
    given: the names of the settings that the user has given.
    results: the names of those that were asked for. All but "gamma" depend on the gain medium.
    """
    wavelengths = np.ravel(wavelength)
    others = wavelengths[((wavelengths > 0) & (wavelengths < _NEODYMIUM_BAND[0])) | (wavelengths > _NEODYMIUM_BAND[1])]
    if not others.size or set(results) <= {"gamma"}:
        return
    assumed = [_DETECTORS[result] for result in results if result in _DETECTORS]
    if gain.saturation_intensity == GainMedium.saturation_intensity and not checks.is_meant(gain.saturation_intensity):
        assumed.insert(0, "saturation_intensity")
    assumed = [name for name in assumed if name not in given]
    if assumed:
        warn(
            f"the wavelength is {others[0] / nm:g} nm, but the watts rest on defaults that are for 1064 nm: "
            f"{', '.join(assumed)}. Give the values for your wavelength; docs/model.md says how to find them. The "
            "defaults of excitation_efficiency and of the photodiode are for 1064 nm too. Gamma is not affected",
            FastrbsWarning,
        )


def warn_of_a_gaussian_pump(gain: GainMedium) -> None:
    """Warn if the formula is used for a medium that has a ``pump_radius``."""
    if gain.pump_radius is not None:
        warn(
            "the gain medium's pump_radius has no effect: the formula knows no Gaussian pump, and takes the pump to be "
            "uniform; use lase, or laser='saturated' in a sweep or a search",
            FastrbsWarning,
        )
