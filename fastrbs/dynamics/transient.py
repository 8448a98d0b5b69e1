"""``transient``: a link in real time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastrbs import checks
from fastrbs.cavity.room import Room, mounts_of
from fastrbs.dynamics.motion import clean_velocities
from fastrbs.dynamics.passes import passes_of, unlit_pass
from fastrbs.dynamics.paths import Path, all_obstacles, crystal_notices, drift_notices, find_paths
from fastrbs.dynamics.pump import is_table, pump_of
from fastrbs.dynamics.record import ABSORBED, OUTPUT
from fastrbs.dynamics.run import Run, dataset_of, error_of
from fastrbs.dynamics.stepping import Scenario
from fastrbs.dynamics.tuning import TUNING
from fastrbs.errors import warn
from fastrbs.kernels.runtime.blas import serial_blas
from fastrbs.laser.lase import warn_of_inputs
from fastrbs.laser.laser import DEFAULT_ACCURACY
from fastrbs.laser.steady_state import PathLight, below_threshold, find_steady_state, notices_of_bodies_among_lenses
from fastrbs.power.power_budget import check_settings
from fastrbs.resources import require_memory
from fastrbs.scene.link import Cavity, gain_of
from fastrbs.scene.link_only import require_laser
from fastrbs.units import mm, nm

_BYTES_PER_BIN = 200  # for each obstacle, and as much again for the other powers
_LONGEST = 1e5  # s; beyond it, double precision no longer resolves a round trip well


def transient(
    link: Cavity,
    duration: float,
    pump_power: float | tuple[ArrayLike, ArrayLike] | Callable[[float], float] = 200.0,
    output_reflectivity: float = 0.7,
    *,
    start: str = "steady",
    velocities: Mapping[int, Sequence[float]] | None = None,
    seed: int = 0,
    room: Room | None = None,
    accuracy: float = 0.05,
    every_trip: bool = False,
    bins: int = 1000,
    dark_below: float = 1.0,
    progress: bool = True,
    **budget: Any,
) -> Run:
    """Follow a link or a resonator in time, with the medium's lifetime and spontaneous emission. Its ends stand still.

    duration: in seconds.
    pump_power: in watts; or a table (times, watts), or a function from the time in seconds to watts. A table is
        followed exactly, with straight lines between its rows. It keeps its first and last values outside them, and
        two rows at the same time make a jump. A function is read into such a table before the run. A pulse is sure to
        be seen if it lasts 1 µs, or the longer of 2 ns and a 50,000th of the duration if that is less. In a run of
        over 5 s it must last 2e-7 of the duration, and a warning says so.
    output_reflectivity: the output coupler's reflectivity R.
    start: "steady" for the steady state of the pump and the obstacles at time 0, or "cold" for no stored gain.
    velocities: (vx, vy, vz) in m/s in the room's coordinates, by obstacle index: the link's obstacles, then the room's.
    seed: of the spontaneous emission. The same seed gives the same result.
    room: if given, all the open paths from one mount share its gain. The result is that of the mount which gives the
        most output when no moving obstacle is in the way. The exposure ratios include the light of all the mounts.
    accuracy: the share of each energy by which two passes, with different grids, steps and seeds, may differ. Finer
        passes are added until they agree, and there is a warning if they do not.
    every_trip: whether to compute every round trip while the light changes. By default one may stand for many, which
        keeps the energies but not the fast oscillations of a beam with several modes; see ``Run.smoothed``.
    bins: the number of equal time bins in the result.
    dark_below: the output in watts under which the light counts as out.
    progress: whether a call that takes more than a few seconds shows a progress bar.
    budget: ``power_budget``'s keywords for the panel and the photodiode, each a single value.

    Raises LimitError if the run would take more than about half an hour.
    """
    require_laser(link, room)
    if room is not None:
        checks.instance("room", room, Room)
    duration = checks.within("duration", checks.positive("duration", duration, "s"), 1e-9, _LONGEST, "s")
    checks.choice("start", start, ("steady", "cold"))
    seed, bins = checks.count("seed", seed, least=0), checks.count("bins", bins)
    accuracy = checks.within("accuracy", accuracy, 1e-3, 0.5)
    dark_below = checks.positive("dark_below", dark_below, "W")
    obstacles = all_obstacles(link, room)
    moving = clean_velocities(velocities, obstacles)
    require_memory(_BYTES_PER_BIN * bins * (2 + len(obstacles)), f"a result with bins={bins}", "give fewer bins")
    varies = callable(pump_power) or is_table(pump_power)
    constant = {} if varies else {"pump_power": pump_power}
    settings = check_settings({**constant, "output_reflectivity": output_reflectivity, **budget})
    for name, value in settings.items():
        if np.ndim(value):
            function = ", a table (times, watts) or a function of time" if name == "pump_power" else ""
            raise TypeError(f"{name} must be one number{function}; for several, call transient for each")
    pump = pump_of(pump_power if varies else settings["pump_power"], duration, gain_of(link).lifetime, progress)
    reflectivity = float(settings["output_reflectivity"])
    warn_of_inputs([link], budget)

    # A tenth of the smallest limiting aperture, which is the cornea's beyond 1400 nm and otherwise the skin's.
    cell = 0.1 * mm if link.wavelength > 1400 * nm else 0.35 * mm
    with serial_blas(), np.errstate(over="ignore", invalid="ignore"):  # the steps look for overflow themselves
        found = find_paths(link, room, moving, duration, pump.highest, reflectivity)
        mounts, reason = ([[]], found) if isinstance(found, str) else (found, "")
        by_mount, notices = [], []
        for paths in mounts:
            steady = None if start == "cold" else _steady_light(link, room, paths, pump(0.0), reflectivity)
            scenario = Scenario(paths, pump, duration, len(obstacles), steady, bins, dark_below, cell, bool(every_trip))
            results, doubts = (
                passes_of(scenario, seed, accuracy, progress) if paths else ([unlit_pass(scenario, link)] * 2, [])
            )
            by_mount.append(results)
            notices += doubts
    cautions = [notice for paths in mounts for notice in drift_notices(paths) + crystal_notices(paths, accuracy)]
    for cavity in [path.link for path in mounts[0]] or [link]:
        cautions += notices_of_bodies_among_lenses(cavity, len(obstacles))
    for message, category in cautions + notices:
        warn(message, category)

    paths, (coarser, finest) = mounts[0], by_mount[0][-2:]
    if paths and not finest.lased and pump.highest <= paths[0].threshold:
        reason = below_threshold(paths[0].threshold)
    energies, earlier = finest.record.totals, coarser.record.totals
    return Run(
        cavity=link,
        duration=duration,
        data=dataset_of(finest.record, settings),
        output_energy=float(energies[OUTPUT]),
        output_energy_error=float(error_of(energies[OUTPUT], earlier[OUTPUT], TUNING.output_scatter)),
        absorbed_energy=energies[ABSORBED:],
        absorbed_energy_error=error_of(energies[ABSORBED:], earlier[ABSORBED:], TUNING.absorbed_scatter),
        went_out=np.array(finest.record.went_out),
        came_back=np.array(finest.record.came_back),
        energy_balance=finest.balance,
        smoothed=finest.smoothed,
        converged=not notices,
        round_trips=sum(result.round_trips for results in by_mount for result in results),
        paths=tuple(path.name for path in paths),
        mount=paths[0].mount if paths else "",
        reason=reason,
        _doses=[dose for results in by_mount for dose in results[-1].doses],
        _coarser_doses=[dose for results in by_mount for dose in results[-2].doses],
    )


def _steady_light(
    link: Cavity, room: Room | None, paths: list[Path], pump_power: float, reflectivity: float
) -> Sequence[PathLight]:
    """The light of ``lase`` from the paths' mount. It only starts the run, so its own warnings do not apply."""
    if not paths:
        return ()
    if room is not None and paths[0].mount:
        room = replace(room, mounts={paths[0].mount: mounts_of(room)[paths[0].mount]})
    return find_steady_state(link, room, pump_power, reflectivity, DEFAULT_ACCURACY)[0].lights
