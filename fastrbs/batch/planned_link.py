"""``PlannedLink``: one link's gamma and saturated output at any number of poses."""

import math
import statistics
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.batch.choosing import BATCH, GRID_BATCH, GRIDS, Method, needs_grids, suits_grids
from fastrbs.batch.forecast import TIMED_SOLVES, is_mostly_slow, warn_of_long_wait, why_slow
from fastrbs.batch.plan import PosePlan, PoseResults
from fastrbs.batch.poses import FACING, Poses, poses_from
from fastrbs.batch.pumping import lasers_from
from fastrbs.batch.saturated import FINEST_ACCURACY, gamma_accuracy, steady_states
from fastrbs.batch.tables.spans import segments_for
from fastrbs.cavity.distances import warn_if_out_of_reach
from fastrbs.cavity.options import Options
from fastrbs.cavity.solver import Notice, find_modes
from fastrbs.errors import FastrbsWarning, warn
from fastrbs.laser.laser import DEFAULT_ACCURACY
from fastrbs.laser.steady_state import clean_accuracy, find_steady_state
from fastrbs.power.assumptions import warn_of_defaults
from fastrbs.power.settings import check_setting
from fastrbs.progress import progress_bar
from fastrbs.resources import require_memory
from fastrbs.scene.indices import warn_of_indices
from fastrbs.scene.link import Link
from fastrbs.scene.pose import Pose

_LookUp = Callable[[Poses, dict[str, Array]], tuple[PoseResults, Array, Array]]
_Solve = Callable[[Link, dict[str, float]], tuple[float, float, list[Notice]]]


class PlannedLink:
    """A link whose hardware is planned once, so that a pose's gamma then takes microseconds.

    link: gives the hardware, the mount and the scenery, and any coordinates that a call leaves out.
    distances: the (nearest, furthest) receiver to plan for, in metres from pupil to pupil along the path.
    accuracy: the error allowed in gamma.

    Small lenses are planned as tables. Lenses that are much wider than the beam need no planning, and serve at any
    distance. A pose that neither way can answer to ``accuracy`` goes to the full solver, such as one that lies outside
    the tables' distances or grazes a small obstacle.
    """

    def __init__(self, link: Link, distances: tuple[float, float], accuracy: float = Options.accuracy) -> None:
        self._link = checks.instance("link", link, Link)
        self._distances = checks.pair("distances", distances, partial(checks.positive, unit="m"))
        if self._distances[0] > self._distances[1]:
            raise ValueError(f"distances must be (nearest, furthest), not {self._distances}; swap them")
        warn_of_indices(link)
        self._options = Options(accuracy=accuracy)
        self._method = Method(distances=self._distances)
        if needs_grids(link) or (suits_grids(link) and not segments_for(link, self._distances, self._options.accuracy)):
            self._method = GRIDS
        self._plan = PosePlan([link], None, self._method, self._options.accuracy)

    def __call__(
        self,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
        tilt_x: ArrayLike | None = None,
        tilt_y: ArrayLike | None = None,
        facing: ArrayLike | None = None,
        *,
        progress: bool = True,
    ) -> tuple[Array, Array]:
        """Gamma and the estimate of its error, for poses given as in ``Pose``. The arrays broadcast.

        ``facing`` has the shape (..., 3). Gamma is 0 where the link is dark, or behind its own reflector.
        ``progress`` says whether long work shows a progress bar.
        """
        columns = _checked_columns({"x": x, "y": y, "z": z}, {"tilt_x": tilt_x, "tilt_y": tilt_y}, facing)

        def look_up(poses: Poses, batch: dict[str, Array]) -> tuple[PoseResults, Array, Array]:
            found = self._plan(poses)
            return found, found.gamma, found.error

        def solve(link: Link, values: dict[str, float]) -> tuple[float, float, list[Notice]]:
            (mode,), notices = find_modes(link, self._options, 1)
            return mode.gamma, mode.error, notices

        return self._answer(columns, look_up, solve, progress, None)

    def output_power(
        self,
        pump_power: ArrayLike = 200.0,
        output_reflectivity: ArrayLike = 0.7,
        *,
        accuracy: float = DEFAULT_ACCURACY,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
        tilt_x: ArrayLike | None = None,
        tilt_y: ArrayLike | None = None,
        facing: ArrayLike | None = None,
        progress: bool = True,
    ) -> tuple[Array, Array]:
        """The output with saturated gain and the estimate of its error, in watts, as ``lase`` gives them.

        pump_power, output_reflectivity: in watts, and R of the output coupler. They broadcast with the poses.
        accuracy: the error allowed in the output, as a share of it; see ``lase``.
        progress: whether long work shows a progress bar.

        A pose that compiled code cannot answer to ``accuracy`` goes to ``lase``, which takes a hundred times longer.
        With an accuracy below 0.006, every pose that lases does. The output is 0 where the link is dark.
        """
        columns = _checked_columns({"x": x, "y": y, "z": z}, {"tilt_x": tilt_x, "tilt_y": tilt_y}, facing)
        settings = {"pump_power": pump_power, "output_reflectivity": output_reflectivity}
        columns |= {name: np.asarray(check_setting(name, given)) for name, given in settings.items()}
        accuracy = clean_accuracy(accuracy)
        warn_of_defaults(self._link.wavelength, self._link.gain, (), ["output_power"])
        gaussian_pump = self._link.gain.pump_radius is not None and not self._method.grids
        plan, needed = self._plan, gamma_accuracy(max(accuracy, FINEST_ACCURACY), gaussian_pump)
        if needed < self._options.accuracy:
            plan = PosePlan([self._link], None, self._method, needed)

        def look_up(poses: Poses, batch: dict[str, Array]) -> tuple[PoseResults, Array, Array]:
            found = steady_states(plan, poses, lasers_from([self._link], poses.build, batch), accuracy)
            passive = found.passive._replace(unsolved=found.passive.unsolved | found.doubtful)  # ``lase`` warns
            return passive, found.output_power, found.output_error

        def solve(link: Link, values: dict[str, float]) -> tuple[float, float, list[Notice]]:
            state, notices = find_steady_state(
                link, None, values["pump_power"], values["output_reflectivity"], accuracy
            )
            return state.output_power, state.error, notices

        return self._answer(columns, look_up, solve, progress, accuracy)

    def _answer(
        self, columns: dict[str, Array], look_up: _LookUp, solve: _Solve, progress: bool, output_accuracy: float | None
    ) -> tuple[Array, Array]:
        """A value and its error for each pose: from compiled code, a batch at a time, or else from the full solver."""
        shape = _common_shape(columns)
        total, size = math.prod(shape), GRID_BATCH if self._method.grids else BATCH // (8 if output_accuracy else 1)
        require_memory(16 * total, f"a result for {total:,} poses", "call with fewer at a time")
        (value, error), left = np.empty((2, total)), 0
        notices: dict[int, list[Notice]] = {}
        seconds: list[float] = []  # of the first full solves, once most poses need one
        with progress_bar(total, "pose", progress) as bar:
            for start in range(0, total, size):
                rows = slice(start, start + size)
                batch = {name: np.broadcast_to(values, shape).flat[rows] for name, values in columns.items()}
                poses = poses_from(self._link, batch)
                if start == 0:
                    self._warn_if_not_in_metres(poses)
                found, value[rows], error[rows] = look_up(poses, batch)
                error[rows][found.unsolved & (found.reason != 0)] = 0.0
                unsolved = np.flatnonzero(found.unsolved & (found.reason == 0)).tolist()
                left, tried = left + len(unsolved), start + len(found.gamma)
                bar.update(len(found.gamma) - len(unsolved))
                for row in unsolved:
                    values, started = {name: float(column[row]) for name, column in batch.items()}, time.perf_counter()
                    value[start + row], error[start + row], said = solve(self._link_at(poses, row), values)
                    notices |= {start + row: said} if said else {}
                    bar.update()
                    if len(seconds) < TIMED_SOLVES and is_mostly_slow(left, tried, total):
                        seconds.append(time.perf_counter() - started)
                        if len(seconds) == TIMED_SOLVES:
                            reason = self._why_slow(poses, output_accuracy)
                            warn_of_long_wait(left / tried, total, statistics.median(seconds), reason, cores=1)
        _announce(notices, shape)
        return value.reshape(shape)[()], error.reshape(shape)[()]

    def _straight_distances(self, poses: Poses) -> Array:
        return np.asarray(np.linalg.norm(poses.position - self._link.mount.position, axis=1))

    def _warn_if_not_in_metres(self, poses: Poses) -> None:
        nearest = self._straight_distances(poses).argmin()
        with suppress(ValueError):  # the pose's own solve says what is wrong with it
            warn_if_out_of_reach(self._link_at(poses, int(nearest)))

    def _why_slow(self, poses: Poses, output_accuracy: float | None) -> str:
        nearest, furthest = self._distances
        if not (self._method.grids or nearest <= np.median(self._straight_distances(poses)) <= furthest):
            return f"they lie outside the distances of {nearest:g} to {furthest:g} m; plan the link for their own"
        return why_slow(self._link, True, output_accuracy)

    def _link_at(self, poses: Poses, row: int) -> Link:
        (x, y, z), facing = poses.position[row].tolist(), (-poses.axis[row]).tolist()
        return replace(self._link, pose=Pose(x=x, y=y, z=z, facing=facing))

    def __repr__(self) -> str:
        near, far = self._distances
        return f"<PlannedLink: {near:g} to {far:g} m, accuracy {self._options.accuracy:g}>"


def _checked_columns(
    position: dict[str, ArrayLike | None], tilts: dict[str, ArrayLike | None], facing: ArrayLike | None
) -> dict[str, Array]:
    columns = {name: checks.real_array(name, given, "m") for name, given in position.items() if given is not None}
    columns |= {name: checks.angles(name, given) for name, given in tilts.items() if given is not None}
    if facing is None:
        return columns
    if columns.keys() & tilts.keys():
        raise ValueError("facing and tilt_x or tilt_y both turn the receiver; give either facing or the tilts")
    directions = checks.real_array("facing", facing)
    if directions.shape[-1:] != (3,):
        raise ValueError(
            f"facing must have the shape (..., 3), not {directions.shape}; put x, y and z on its last axis"
        )
    if not directions.any(axis=-1).all():
        raise ValueError("facing must not be zero; give each pose a direction such as (0, 0, 1)")
    return columns | dict(zip(FACING, np.moveaxis(directions, -1, 0), strict=True))


def _common_shape(columns: dict[str, Array]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(values.shape for values in columns.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {values.shape}" for name, values in columns.items())
        raise ValueError(f"the poses' shapes do not broadcast: {shapes}; give them one length, or axes apart") from None


def _announce(notices: dict[int, list[Notice]], shape: tuple[int, ...]) -> None:
    """One warning of each kind that the full solves gave, which names the first pose."""
    by_kind: dict[type[FastrbsWarning], list[tuple[int, str]]] = {}
    for row, said in notices.items():
        for message, category in said:
            by_kind.setdefault(category, []).append((row, message))
    for category, ((row, message), *others) in by_kind.items():
        index = [int(place) for place in np.unravel_index(row, shape)]
        warn(f"at the pose {index}" + f" and {len(others):,} more" * bool(others) + f": {message}", category)
