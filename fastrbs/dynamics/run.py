"""The result of ``transient``: the powers of a link in time, its energies, and the exposure of its obstacles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastrbs.arrays import Array
from fastrbs.dynamics.dose import Dose, worst_ratios
from fastrbs.dynamics.real_time_gain import EnergyBalance
from fastrbs.dynamics.record import ABSORBED, CIRCULATING, OUTPUT, PUMP, Record
from fastrbs.dynamics.tuning import TUNING
from fastrbs.power.exposure_limits import exposure_limit
from fastrbs.power.power_budget import deliver, warn_if_panel_gains
from fastrbs.printing import with_error
from fastrbs.scene.link import Cavity

if TYPE_CHECKING:
    import xarray

_NOTABLE_SMOOTHING = 0.05


def error_of(value: Any, coarser: Any, scatter: float) -> Any:
    """The error of a value, from that of a pass with a coarser grid, longer steps and another seed."""
    return np.abs(value - coarser) + scatter * np.abs(value)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run:
    """A link followed in time. ``transient`` makes these. Times are in seconds, and energies in joules.

    cavity, duration: as they were given.
    data: an xarray Dataset along ``time``, the middle of each bin. ``pump_power``, ``output_power``,
        ``circulating_power`` and ``absorbed_power`` (also along ``obstacle``) are each bin's mean in watts, and
        ``peak_output_power`` and so on are its highest value. ``charging_power`` and ``rate`` follow from the mean
        output.
    output_energy: the light that left the output coupler.
    absorbed_energy: by each obstacle, from both directions: the link's obstacles, then the room's. Like the output, it
        is that of the one ``mount``.
    output_energy_error, absorbed_energy_error: measured estimates, from the grid, the length of the steps and the seed.
    went_out, came_back: the times at which the output fell below ``dark_below``, and rose above it. A gap between two
        spikes counts only if it is longer than the medium's lifetime. After a cold start the light first comes back.
        If the run ends in the dark, the start of that gap is listed however short it is.
    energy_balance: the medium's ``pumped``, ``stored``, ``decayed`` and ``extracted`` energy.
    smoothed: the share of the output during which fast oscillations were damped and not followed. Unless it is
        near 0, the true peaks may be several times higher in places; ``every_trip=True`` follows them.
    converged: whether the energies have the accuracy that was asked for.
    round_trips: how many were computed, in all passes.
    paths, mount: the names of the paths that were followed, and of their mount.
    reason: why there can be no light at any time; otherwise "".
    """

    cavity: Cavity
    duration: float
    data: "xarray.Dataset"
    output_energy: float
    output_energy_error: float
    absorbed_energy: Array
    absorbed_energy_error: Array
    went_out: Array
    came_back: Array
    energy_balance: EnergyBalance
    smoothed: float
    converged: bool
    round_trips: int
    paths: tuple[str, ...]
    mount: str
    reason: str
    _doses: Sequence[Dose] = ()
    _coarser_doses: Sequence[Dose] = ()

    def exposure_ratio(self, tissue: str) -> Array:
        """Each obstacle's highest ratio of radiant exposure to the limit for the "skin" or the "eye".

        The exposure is averaged over the limiting aperture on the moving body. The ratio is the highest over all places
        and all windows of time within the run, so a single spike counts. It includes the light of every mount that
        can lase. A ratio above 1 exceeds the maximum permissible exposure of Directive 2006/25/EC. This is an estimate
        and no certification.
        """
        return self._ratios(self._doses, tissue)

    def exposure_ratio_error(self, tissue: str) -> Array:
        """An estimate of the error in ``exposure_ratio(tissue)``, from the grid, the steps and the seed."""
        ratios, coarser = self.exposure_ratio(tissue), self._ratios(self._coarser_doses, tissue)
        return np.asarray(error_of(ratios, coarser, TUNING.exposure_scatter))

    def _ratios(self, doses: Sequence[Dose], tissue: str) -> Array:
        limit = exposure_limit(tissue, self.cavity.wavelength)
        limit.require_covered(self.duration)
        return worst_ratios(doses, len(self.absorbed_energy), limit)

    def __repr__(self) -> str:
        if self.reason:
            return f"<Run of {self.duration:g} s: no light; {self.reason}>"
        parts = [f"output {with_error(self.output_energy, self.output_energy_error)} J"]
        smoothed = f" ({self.smoothed:.0%} of the light is smoothed)" if self.smoothed > _NOTABLE_SMOOTHING else ""
        parts.append(f"peak {float(self.data.peak_output_power.max()):.3g} W{smoothed}")
        for index, (energy, error) in enumerate(zip(self.absorbed_energy, self.absorbed_energy_error, strict=True)):
            parts += [f"obstacle {index} absorbs {with_error(energy, error)} J"] if energy else []
        for words, times in (("out", self.went_out), ("on", self.came_back)):
            if len(times):
                parts.append(f"light {words} at {times[0]:.4g} s" + (" and later" if len(times) > 1 else ""))
        return f"<Run of {self.duration:g} s: {', '.join(parts)}{'' if self.converged else '; NOT converged'}>"


def dataset_of(record: Record, settings: Mapping[str, Any]) -> "xarray.Dataset":
    """A record's bins, with the electrical power and the rate under the power budget's ``settings``."""
    import xarray

    means = record.energies / np.diff(record.edges)[:, None]
    delivery = deliver(means[:, OUTPUT], settings)
    warn_if_panel_gains(means[:, OUTPUT], delivery.charging_power, settings["splitting_factor"])
    variables = {"pump_power": (("time",), means[:, PUMP], "W")}
    columns: dict[str, int | slice] = {"output": OUTPUT, "circulating": CIRCULATING, "absorbed": slice(ABSORBED, None)}
    for name, column in columns.items():
        dimensions: Any = ("time", "obstacle") if name == "absorbed" else ("time",)
        variables[f"{name}_power"] = (dimensions, means[:, column], "W")
        variables[f"peak_{name}_power"] = (dimensions, record.peaks[:, column], "W")
    variables["charging_power"] = (("time",), delivery.charging_power, "W")
    variables["rate"] = (("time",), delivery.rate, "bit/s/Hz")
    time = ("time", (record.edges[:-1] + record.edges[1:]) / 2, {"units": "s", "long_name": "time"})
    return xarray.Dataset(
        {
            name: (dimensions, values, {"units": unit, "long_name": name.replace("_", " ")})
            for name, (dimensions, values, unit) in variables.items()
        },
        {"time": time, "obstacle": np.arange(means.shape[1] - ABSORBED)},
    )
