"""The power budget of a link."""

import difflib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.errors import FastrbsWarning, warn
from fastrbs.power.assumptions import warn_of_a_gaussian_pump
from fastrbs.power.laser import extraction_efficiency, threshold_pump
from fastrbs.power.photodiode import BOLTZMANN, ELEMENTARY_CHARGE, achievable_rate
from fastrbs.power.photovoltaic import SolarPanel, load_current, matched_load
from fastrbs.power.settings import POWER_UNITS, check_setting
from fastrbs.scene.parts import GainMedium

FORMULA_CAVEAT = "The formula's watts assume that the beam fills the gain medium; lase() includes gain saturation."


@dataclass(frozen=True, eq=False)
class PowerBudget:
    """What a link delivers by the paper's formula. Each value is a number, or an array if an argument was one.

    The formula assumes that the beam fills the gain medium; ``lase`` includes gain saturation, and is more accurate.

    output_power: the beam that leaves the output coupler (M2), in watts; 0 below threshold.
    charging_power: in the panel's load, in watts.
    rate: bit/s/Hz.
    threshold: the pump power at which lasing starts, in watts.
    """

    output_power: Any
    charging_power: Any
    rate: Any
    threshold: Any

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"<PowerBudget by the paper's formula: {values}>"

    def __str__(self) -> str:
        units = {"output_power": "W", "charging_power": "W", "rate": "bit/s/Hz", "threshold": "W of pump"}
        style: Any = {"float_kind": "{:.4g}".format}
        texts = {name: np.array2string(np.asarray(getattr(self, name)), formatter=style) for name in units}
        lines = [f"{name.replace('_', ' '):<15} {texts[name]} {unit}" for name, unit in units.items()]
        return "\n".join([*lines, FORMULA_CAVEAT])


class Delivery(NamedTuple):
    """What the receiver makes of the output beam: watts in the panel's load, and bit/s/Hz."""

    charging_power: Array
    rate: Array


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
    load_resistance: ArrayLike | str = 100.0,
    pd_responsivity: ArrayLike = 0.4,
    background_current: ArrayLike = 5.1e-3,
    bandwidth: ArrayLike = 800e6,
    pd_load_resistance: ArrayLike = 10e3,
) -> PowerBudget:
    """Output power, charging power and data rate for a round trip's ``gamma``. Arrays broadcast together.

    This is the paper's formula, which assumes that the beam fills the gain medium uniformly. It can overstate the
    output several times; ``lase`` is more accurate. The first two defaults are assumptions, and the rest are the
    paper's.

    pump_power: P_in, in watts.
    output_reflectivity: R, the reflectivity of the output coupler (M2).
    splitting_factor: μ, the share of the output that goes to the photodiode.
    temperature: kelvin.
    pv_responsivity: the current through the whole string of cells per watt on the whole panel, in A/W. Cells in series
        share the light, so this is one cell's responsivity divided by ``cells``.
    saturation_current (A), ideality_factor, cells: the panel's diode, and how many cells are in series.
    series_resistance, shunt_resistance: the panel's own, in ohms.
    load_resistance: in ohms, or "matched" for the maximum power point at every point.
    pd_responsivity (A/W), background_current (A), bandwidth (Hz), pd_load_resistance (ohms): the photodiode's.
    """
    arguments = dict(locals())
    checks.instance("gain", arguments.pop("gain"), GainMedium)
    clean = {name: check_setting(name, value) for name, value in arguments.items()}
    _check_shapes(clean)
    warn_of_a_gaussian_pump(gain)
    budget = evaluate(clean, vars(gain))
    warn_if_panel_gains(budget.output_power, budget.charging_power, clean["splitting_factor"])
    return budget


POWER_DEFAULTS: dict[str, float] = {
    name: parameter.default
    for name, parameter in inspect.signature(power_budget).parameters.items()
    if name in POWER_UNITS
}


_CLOSE_SPELLING = 0.7  # the share of their letters that two names have in common, as difflib counts it


def _remedy(name: str) -> str:
    if name in {field.name for field in fields(GainMedium)}:
        return f"it belongs to the gain medium, so write GainMedium(..., {name}=...)"
    if name in ("x", "y", "z", "tilt_x", "tilt_y", "distance", "field_angle", "azimuth"):
        return f"it places the receiver, so change the link's pose, or use sweep(link, {name}=...)"
    if name == "laser":
        return "only sweeps and searches have a choice of laser model, so leave it out"
    if name in ("velocity", "speed"):
        return "to move an obstacle, write transient(..., velocities={0: (vx, vy, vz)})"
    nearest = difflib.get_close_matches(name, POWER_UNITS, n=3, cutoff=_CLOSE_SPELLING)
    nearest = nearest or [known for known in POWER_UNITS if name in known.split("_")]
    return f"did you mean {' or '.join(nearest)}?" if nearest else f"use one of {', '.join(POWER_UNITS)}"


def check_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """All of ``power_budget``'s keywords, checked, with defaults for those not ``given``."""
    for name in given:
        if name not in POWER_UNITS:
            raise TypeError(f"{name!r} is not a keyword of the laser, the panel or the photodiode; {_remedy(name)}")
    clean = {name: check_setting(name, given.get(name, usual)) for name, usual in POWER_DEFAULTS.items()}
    _check_shapes(clean)
    return clean


def _check_shapes(settings: Mapping[str, Any]) -> None:
    shapes = {name: np.shape(value) for name, value in settings.items() if np.ndim(value)}
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"the arrays' shapes do not broadcast together: {listed}; give them one shape") from None


def evaluate(given: Mapping[str, Any], medium: Mapping[str, Any]) -> PowerBudget:
    """The formula's budget for a checked gamma and settings, and the gain medium's fields. Any may be arrays."""
    gamma, reflectivity = given["gamma"], given["output_reflectivity"]
    excitation, transmission = medium["excitation_efficiency"], medium["internal_transmission"]
    threshold = threshold_pump(
        gamma, reflectivity, medium["radius"], medium["saturation_intensity"], excitation, transmission
    )
    extraction = extraction_efficiency(gamma, reflectivity, medium["overlap_efficiency"], transmission)
    output = extraction * excitation * np.maximum(given["pump_power"] - threshold, 0)
    results = {"output_power": output, "threshold": threshold, **deliver(output, given)._asdict()}
    spread = zip(results, np.broadcast_arrays(*results.values()), strict=True)
    return PowerBudget(**{name: result.copy() if result.ndim else float(result) for name, result in spread})


def deliver(output_power: Any, settings: Mapping[str, Any]) -> Delivery:
    """The charging power and rate from an output beam in watts, under checked ``settings``. Arrays broadcast."""
    split, temperature = settings["splitting_factor"], settings["temperature"]
    panel = SolarPanel(
        photocurrent=settings["pv_responsivity"] * (1 - split) * output_power,
        saturation_current=settings["saturation_current"],
        thermal_voltage=settings["cells"] * settings["ideality_factor"] * BOLTZMANN * temperature / ELEMENTARY_CHARGE,
        series_resistance=settings["series_resistance"],
        shunt_resistance=settings["shunt_resistance"],
    )
    load = matched_load(panel) if isinstance(settings["load_resistance"], str) else settings["load_resistance"]
    rate = achievable_rate(
        signal=settings["pd_responsivity"] * split * output_power,
        background=settings["background_current"],
        bandwidth=settings["bandwidth"],
        temperature=temperature,
        load=settings["pd_load_resistance"],
    )
    return Delivery(charging_power=load_current(panel, load) ** 2 * load, rate=rate)


def delivery_error(output_power: Any, output_error: Any, settings: Mapping[str, Any]) -> Delivery:
    """The larger change of the charging power, and of the rate, as the output moves up or down by its error."""
    is_unknown = np.isinf(output_error)
    step = np.where(is_unknown, 0.0, output_error)
    outputs = np.array([np.maximum(output_power - step, 0), output_power, output_power + step])
    changes = (np.diff(result, axis=0).max(axis=0) for result in deliver(outputs, settings))
    return Delivery(*(np.where(is_unknown, np.inf, change) for change in changes))


def warn_if_panel_gains(output_power: Any, charging_power: Any, splitting_factor: Any) -> None:
    """Warn once if the panel anywhere gives more power than the light that falls on it."""
    light, charging = np.broadcast_arrays((1 - splitting_factor) * output_power, charging_power)
    impossible = charging > light
    if impossible.any():
        first = impossible.argmax()
        warn(
            f"the panel gives {charging.flat[first]:.3g} W from {light.flat[first]:.3g} W of light, which is "
            "impossible. pv_responsivity is the current through all the cells in series per watt on the whole panel: "
            "divide one cell's responsivity by cells",
            FastrbsWarning,
        )
