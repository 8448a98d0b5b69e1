"""The power budget of a link."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastrbs import checks
from fastrbs.errors import UnitError
from fastrbs.kernels.jit import Array
from fastrbs.power.laser import extraction_efficiency, threshold_pump
from fastrbs.power.photodiode import BOLTZMANN, ELEMENTARY_CHARGE, achievable_rate
from fastrbs.power.photovoltaic import load_current
from fastrbs.scene.parts import GainMedium

_SHARES = ("gamma", "output_reflectivity", "splitting_factor")
_MAY_BE_ZERO = (*_SHARES, "pump_power", "series_resistance", "background_current")
_COLDEST = 60.0  # K


@dataclass(frozen=True, eq=False)
class PowerBudget:
    """What a link delivers. Each value is a number, or an array if an argument was one.

    output_power: the beam that leaves M2, in watts; 0 below threshold.
    charging_power: in the panel's load, in watts.
    rate: bit/s/Hz.
    threshold: the pump power at which lasing starts, in watts.
    """

    output_power: Any
    charging_power: Any
    rate: Any
    threshold: Any

    def __str__(self) -> str:
        units = {"output_power": "W", "charging_power": "W", "rate": "bit/s/Hz", "threshold": "W of pump"}
        style: Any = {"float_kind": "{:.4g}".format}
        texts = {name: np.array2string(np.asarray(getattr(self, name)), formatter=style) for name in units}
        return "\n".join(f"{name.replace('_', ' '):<15} {texts[name]} {unit}" for name, unit in units.items())


def power_budget(
    gamma: ArrayLike,
    gain: GainMedium,
    pump_power: ArrayLike = 200.0,
    output_reflectivity: ArrayLike = 0.7,
    *,
    splitting_factor: ArrayLike = 0.01,
    temperature: ArrayLike = 298.15,
    pv_responsivity: ArrayLike = 0.0161,
    saturation_current: ArrayLike = 9.89e-9,
    ideality_factor: ArrayLike = 1.105,
    cells: ArrayLike = 40,
    series_resistance: ArrayLike = 0.93,
    shunt_resistance: ArrayLike = 52.6e3,
    load_resistance: ArrayLike = 100.0,
    pd_responsivity: ArrayLike = 0.4,
    background_current: ArrayLike = 5.1e-3,
    bandwidth: ArrayLike = 800e6,
    pd_load_resistance: ArrayLike = 10e3,
) -> PowerBudget:
    """Output power, charging power and data rate for a round trip's ``gamma``. Arrays broadcast together.

    The first two defaults are assumptions, and the rest are the paper's.

    pump_power: P_in, in watts.
    output_reflectivity: R, of M2.
    splitting_factor: μ, the share of the output that goes to the photodiode.
    temperature: kelvin.
    pv_responsivity, pd_responsivity: of the panel and the photodiode, in A/W.
    saturation_current (A), ideality_factor, cells: the panel's diode, and how many cells are in series.
    series_resistance, shunt_resistance, load_resistance: the panel's circuit, in ohms.
    background_current (A), bandwidth (Hz), pd_load_resistance (ohms): the photodiode's noise.
    """
    arguments = dict(locals())
    medium = asdict(checks.instance("gain", arguments.pop("gain"), GainMedium))
    clean = {name: clean_parameter(name, value) for name, value in arguments.items()}
    try:
        np.broadcast_shapes(*(value.shape for value in clean.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {value.shape}" for name, value in clean.items() if value.ndim)
        raise ValueError(f"the arrays' shapes do not broadcast together: {shapes}; give them one shape") from None
    return evaluate(clean, medium)


def clean_parameter(name: str, value: Any) -> Array:
    """One of ``power_budget``'s numeric arguments, checked."""
    array = checks.real_array(name, value)
    if (array < 0).any() or (name not in _MAY_BE_ZERO and not array.all()):
        raise ValueError(
            f"{name} must be {'zero or more' if name in _MAY_BE_ZERO else 'above zero'}, not {array.min():g}"
        )
    if name in _SHARES and (array > 1).any():
        raise ValueError(f"{name} must be a fraction from 0 to 1, not {array.max():g}; for 70% write 0.7")
    if name == "temperature" and (array < _COLDEST).any():
        raise UnitError(f"temperature={array.min():g} is in kelvin, likely a unit slip; add 273.15 to degrees Celsius")
    return array


def evaluate(given: Mapping[str, Array], medium: Mapping[str, Any]) -> PowerBudget:
    """The budget for checked arguments and the gain medium's fields, any of which may be arrays."""
    gamma, reflectivity, transmission = given["gamma"], given["output_reflectivity"], medium["internal_transmission"]
    excitation, split = medium["excitation_efficiency"], given["splitting_factor"]
    threshold = threshold_pump(
        gamma, reflectivity, medium["radius"], medium["saturation_intensity"], excitation, transmission
    )
    extraction = extraction_efficiency(gamma, reflectivity, medium["overlap_efficiency"], transmission)
    output = extraction * excitation * np.maximum(given["pump_power"] - threshold, 0)
    current = load_current(
        given["pv_responsivity"] * (1 - split) * output,
        given["saturation_current"],
        given["cells"] * given["ideality_factor"] * BOLTZMANN * given["temperature"] / ELEMENTARY_CHARGE,
        given["load_resistance"] + given["series_resistance"],
        given["shunt_resistance"],
    )
    rate = achievable_rate(
        given["pd_responsivity"] * split * output,
        given["background_current"],
        given["bandwidth"],
        given["temperature"],
        given["pd_load_resistance"],
    )
    results = np.broadcast_arrays(output, current**2 * given["load_resistance"], rate, threshold)
    return PowerBudget(*(result.copy() if result.ndim else float(result) for result in results))


POWER_DEFAULTS: dict[str, float] = {
    **dict(zip(("pump_power", "output_reflectivity"), power_budget.__defaults__ or (), strict=True)),
    **(power_budget.__kwdefaults__ or {}),
}
