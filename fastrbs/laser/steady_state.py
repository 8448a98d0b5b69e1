"""The steady state of the receivers of one transmitter. Nothing here warns: the caller is given notices.

All the open paths from one mount share its gain medium, and are marched together. Mounts do not interact, and each
receiver is served by the mount that would give it the most output alone.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.cavity.mode import Mode
from fastrbs.cavity.room import Room
from fastrbs.cavity.solver import Notice
from fastrbs.errors import ConvergenceWarning, SamplingWarning
from fastrbs.kernels.runtime.blas import serial_blas
from fastrbs.laser.exposure import Face
from fastrbs.laser.laser import Laser
from fastrbs.laser.levels import Settled, outputs_of, settle
from fastrbs.laser.light import Light
from fastrbs.laser.open_paths import MOST_NEEDED, OpenPath, assign_steered_mirrors, open_paths, threshold_notices
from fastrbs.laser.power_balance import Account, power_balance_of, total_balance
from fastrbs.laser.tuning import TUNING
from fastrbs.laser.work import Work
from fastrbs.optics.geometry.targets import bodies_among_lenses
from fastrbs.scene.link import Cavity, Link, gain_of

_FINEST_ACCURACY = 1e-4  # the light is followed in single precision
NO_THRESHOLD = (
    "too little light returns for any pump to reach the threshold within the highest gain that is followed; "
    "a Gaussian pump may be too narrow, or miss the beam"
)
_TOO_LOSSY = f"the cavity needs a gain of over {MOST_NEEDED:,.0f} a pass, which is more than is followed"
_MIRROR_TAKEN = "the steered mirror is turned to another receiver"


class PathLight(NamedTuple):
    """The light on one path. ``earlier`` is the same light on the level before the last.

    uncertainty: the error of its power, as a share of it.
    faces: those that it lights, if its power balance has been made.
    """

    name: str
    link: Cavity
    light: Light
    earlier: Light
    uncertainty: float
    faces: Sequence[Face] = ()


class SteadyState(NamedTuple):
    """One receiver's result. Powers are in watts.

    mode: the passive cavity's, along the strongest path.
    paths: the output and its error for each open path of the mount, by name.
    lights: the paths that lase, the strongest first.
    other_mounts: the paths on which the other mounts would lase to this receiver. They light obstacles too.
    """

    mode: Mode
    threshold: float
    account: Account
    paths: dict[str, tuple[float, float]]
    reason: str = ""
    error: float = 0.0
    converged: bool = True
    round_trips: int = 0
    extracted_power: float = 0.0
    lights: tuple[PathLight, ...] = ()
    other_mounts: tuple[PathLight, ...] = ()

    @property
    def output_power(self) -> float:
        return self.account.output

    @property
    def absorbed_power(self) -> Array:
        return self.account.obstacles

    @property
    def circulating_power(self) -> float:
        return sum((path.light.powers.circulating for path in self.lights), 0.0)

    @property
    def gamma(self) -> float:
        return self.mode.gamma

    @property
    def gamma_error(self) -> float:
        return self.mode.error

    @property
    def path(self) -> str:
        return self.mode.path

    @property
    def mount(self) -> str:
        return self.mode.mount


def clean_accuracy(accuracy: Any) -> float:
    """The error allowed in the output, as a share of it."""
    return checks.within("accuracy", accuracy, _FINEST_ACCURACY, 0.5)


def find_steady_state(
    link: Cavity, room: Room | None, pump_power: float, output_reflectivity: float, accuracy: float
) -> tuple[SteadyState, list[Notice]]:
    """The steady state of a transmitter with one receiver, and its warnings."""
    (state,), notices = find_steady_states([link], room, pump_power, [output_reflectivity], accuracy)
    return state, notices


def find_steady_states(
    links: Sequence[Cavity],
    room: Room | None,
    pump_power: float,
    reflectivities: Sequence[float],
    accuracy: float,
    progress: bool = False,
) -> tuple[list[SteadyState], list[Notice]]:
    """Each receiver's steady state, and the warnings of every mount that was tried: its error may have decided."""
    with Work(accuracy, progress, beams=len(links)) as work, serial_blas():
        found = [open_paths(link, room, own, work) for link, own in zip(links, reflectivities, strict=True)]
        lit = {index: paths for index, paths in enumerate(found) if not isinstance(paths, Mode)}
        mounts = _Mounts(assign_steered_mirrors(lit, pump_power), pump_power, accuracy, work)
        absorbers = [len(link.obstacles) + (len(room.obstacles) if room else 0) for link in links]
        for index, paths in mounts.paths.items():
            mounts.notices += threshold_notices(paths, pump_power)
            among_lenses = (
                one for path in paths for one in notices_of_bodies_among_lenses(path.link, absorbers[index])
            )
            mounts.notices += dict.fromkeys(among_lenses)
            mounts.choose_for(index)
        states = [mounts.state_of(index, own, absorbers[index]) for index, own in enumerate(found)]
    return states, mounts.notices


class _Mounts:
    """Which mount serves each receiver, and the light of each mount. Receivers are known by their index.

    paths: those that each receiver may use. notices: the warnings so far.
    """

    def __init__(self, paths: dict[int, list[OpenPath]], pump_power: float, accuracy: float, work: Work) -> None:
        self.paths, self._pump_power, self._accuracy, self._work = paths, pump_power, accuracy, work
        self.notices: list[Notice] = []
        self._serving: dict[int, str] = {}
        self._marched: dict[tuple[str, tuple[int, ...]], tuple[list[OpenPath], Settled]] = {}

    def choose_for(self, receiver: int) -> None:
        """Give a receiver that can lase to the mount from which it would get the most output alone."""

        def output_alone(mount: str) -> float:
            _, settled = self._march(mount, (receiver,))
            return float(outputs_of(settled.lights).sum())

        if able := self._able_mounts(receiver):
            self._serving[receiver] = max(able, key=output_alone) if len(able) > 1 else able[0]

    def state_of(self, receiver: int, open_to_it: list[OpenPath] | Mode, absorbers: int) -> SteadyState:
        """A receiver's result, from all its open paths or its dark mode, once every receiver has its mount."""
        nothing = total_balance([], absorbers)
        if isinstance(open_to_it, Mode):
            return SteadyState(open_to_it, math.inf, nothing, paths={}, reason=open_to_it.reason)
        if receiver in self._serving:
            return self._served(receiver, nothing)
        best = open_to_it[0]
        state = _unlit(open_to_it, best.mode.mount, nothing)
        if len(self.paths[receiver]) < len(open_to_it):
            return state._replace(reason=_MIRROR_TAKEN)
        if self._pump_power > best.threshold.power:
            self.notices.append((f"{_TOO_LOSSY}, so 0 W is given; lower the loss", ConvergenceWarning))
            return state._replace(reason=_TOO_LOSSY, converged=False)
        return _under_the_threshold(state, best, self._pump_power)

    def _served(self, receiver: int, nothing: Account) -> SteadyState:
        mount, own = self._serving[receiver], self.paths[receiver]
        sharing = tuple(other for other, serving in self._serving.items() if serving == mount)
        state = _lasing(_unlit(own, mount, nothing), own, *self._march(mount, sharing))
        unused = [other for other in self._able_mounts(receiver) if other != mount]
        lights = [light for other in unused for light in _path_lights(*self._march(other, (receiver,)))]
        return state._replace(other_mounts=tuple(lights))

    def _lasing_paths(self, receiver: int) -> list[OpenPath]:
        return [path for path in self.paths[receiver] if path.lases_alone(self._pump_power)]

    def _able_mounts(self, receiver: int) -> list[str]:
        return list(dict.fromkeys(path.mode.mount for path in self._lasing_paths(receiver)))

    def _march(self, mount: str, receivers: tuple[int, ...]) -> tuple[list[OpenPath], Settled]:
        """The paths from one mount to these receivers, and their steady state. Each is found only once."""
        if (mount, receivers) not in self._marched:
            paths = [path for index in receivers for path in self._lasing_paths(index) if path.mode.mount == mount]
            paths.sort(key=_sorting_key)  # so that the order of the links does not change the result
            lasers = [Laser.along(path.link, path.reflectivity, self._accuracy, path.mode.gamma) for path in paths]
            settled = settle(lasers, self._pump_power, paths[0].threshold.power, self._work)
            self.notices += _notices(settled, self._accuracy, where=f"from {mount!r}, " if mount else "")
            self._marched[mount, receivers] = paths, settled
        return self._marched[mount, receivers]


def below_threshold(threshold: float) -> str:
    """The reason why a pump under this threshold, in watts, gives no light."""
    return f"below the threshold of {threshold:.4g} W" if math.isfinite(threshold) else NO_THRESHOLD


def notices_of_bodies_among_lenses(link: Cavity, absorbers: int) -> list[Notice]:
    """A warning for each of the first so many obstacles whose exposure cannot be found where it stands."""
    if not (isinstance(link, Link) and absorbers and (link.transmitter_optics or link.receiver_optics)):
        return []
    message = (
        "obstacle {} stands among the lenses of an end, but it acts as if it stood at the outermost one; its exposure "
        "may be far too low, so judge it by the circulating power of the link without it"
    )
    return [
        (message.format(index), SamplingWarning) for index in bodies_among_lenses(link, link.gain.radius, absorbers)
    ]


def _sorting_key(path: OpenPath) -> tuple[Any, ...]:
    return path.threshold.power, path.position, path.mode.path


def _unlit(paths: list[OpenPath], mount: str, nothing: Account) -> SteadyState:
    """A receiver with no light yet on its open paths from one mount."""
    paths = [path for path in paths if path.mode.mount == mount]
    return SteadyState(paths[0].mode, paths[0].threshold.power, nothing, {path.mode.path: (0.0, 0.0) for path in paths})


def _under_the_threshold(state: SteadyState, path: OpenPath, pump_power: float) -> SteadyState:
    threshold, error = path.threshold
    # If the true threshold is lower, no more can come out than is stored above it.
    perhaps_above = max(pump_power - threshold + error, 0.0)
    return state._replace(
        reason=below_threshold(threshold),
        error=gain_of(path.link).excitation_efficiency * perhaps_above,
    )


def _path_lights(paths: list[OpenPath], settled: Settled) -> list[PathLight]:
    parts = zip(paths, settled.lights, settled.earlier_lights, settled.errors, outputs_of(settled.lights), strict=True)
    return [
        PathLight(path.mode.path, path.link, light, earlier, uncertainty=float(error / (output or 1)))
        for path, light, earlier, error, output in parts
    ]


def _extinguished(settled: Settled) -> Array:
    """For each beam, whether it has lost the gain to the others, or is too faint to be told from no light.

    A beam is judged by the power that it takes from the medium, since a bright one can have next to no output.
    """
    gained = np.array([light.gained for light in settled.lights])
    accuracy = settled.allowed / max(outputs_of(settled.lights).sum(), settled.allowed)
    next_to_nothing = gained < TUNING.no_light * gained.sum()
    well_within_the_error = gained < TUNING.losing * accuracy * gained.sum()
    far_behind = gained < TUNING.losing**2 * gained.max()
    all_too_faint = gained.sum() < TUNING.no_light * settled.allowed
    return np.asarray(next_to_nothing | (well_within_the_error & far_behind) | all_too_faint)


def _lasing(state: SteadyState, own: list[OpenPath], paths: list[OpenPath], settled: Settled) -> SteadyState:
    """The part of one receiver, whose open paths are ``own``, in a march of all the ``paths``."""
    mine = [index for index, path in enumerate(paths) if any(path is one for one in own)]
    lost, marched = _extinguished(settled), outputs_of(settled.lights)
    # What an extinguished beam still had is given as its error.
    outputs, errors = np.where(lost, 0.0, marched), settled.errors + lost * marched
    # Where beams are nearly equal, their sum is known much better than each one's share.
    error = min(errors[mine].sum(), settled.error + np.delete(errors, mine).sum())
    by_path = {paths[index].mode.path: (float(outputs[index]), float(errors[index])) for index in mine}
    state = state._replace(
        paths=state.paths | by_path, error=float(error), converged=settled.steady, round_trips=settled.round_trips
    )
    lasing = sorted((index for index in mine if not lost[index]), key=lambda index: -outputs[index])
    if lost.all():
        return state._replace(reason=f"so near the threshold of {state.threshold:.4g} W that no light can be resolved")
    if not lasing:
        alone = f"alone, it would lase from a pump of {state.threshold:.4g} W"
        return state._replace(reason=f"another receiver's beam has taken the gain; {alone}")
    if own[0].reflectivity == 1:
        state = state._replace(reason="no light leaves the cavity, because output_reflectivity is 1")

    gained = np.array([light.gained for light in settled.lights])
    obstacles, lights = len(state.absorbed_power), _path_lights(paths, settled)
    accounts, faces = zip(
        *(power_balance_of(settled.lights[index], paths[index].link, obstacles) for index in lasing), strict=True
    )
    return state._replace(
        mode=paths[lasing[0]].mode,
        account=total_balance(accounts, obstacles),
        extracted_power=float(settled.extracted * gained[lasing].sum() / gained[~lost].sum()),
        lights=tuple(lights[index]._replace(faces=lit) for index, lit in zip(lasing, faces, strict=True)),
    )


def _notices(settled: Settled, accuracy: float, where: str) -> list[Notice]:
    """A warning if the light has not settled, or its power is less exact than was asked."""
    if settled.steady and settled.error <= settled.allowed:
        return []
    share = max(settled.error / settled.allowed * accuracy, settled.unaccounted)
    uncertain = f"the power is uncertain by {share:.2g} of itself, with accuracy={accuracy:g}"
    if not settled.steady:
        unsettled = f"the steady state did not settle in {settled.round_trips} round trips"
        return [(f"{where}{unsettled}: {uncertain}; ask for less accuracy", ConvergenceWarning)]
    return [(f"{where}{uncertain}: {settled.remedy}", SamplingWarning)]
