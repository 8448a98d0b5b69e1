"""The steady state of the receivers of one transmitter. Nothing here warns: the caller is given notices.

All the open paths from one mount share its gain medium, and are marched together. Mounts do not interact, and each
receiver is served by the mount that would give it the most output alone.
"""

import math
from collections.abc import Sequence
from functools import cache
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
from fastrbs.laser.work import Work
from fastrbs.optics.geometry.targets import bodies_among_lenses
from fastrbs.scene.link import Cavity, Link, gain_of

_FINEST_ACCURACY = 1e-4  # the light is followed in single precision
_NO_THRESHOLD = "too little light returns for any pump to reach the threshold"
_TOO_LOSSY = f"the cavity needs a gain of over {MOST_NEEDED:,.0f} a pass, which is more than is followed"
_MIRROR_TAKEN = "the steered mirror is turned to another receiver"
_NO_LIGHT = 1e-4  # of the power that the medium gives to all its beams; a beam that gains less has lost to the others
_LOSING = 0.1  # of the accuracy; so has a beam that gains a smaller share, beside one that gains far more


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
    notices: list[Notice] = []
    with Work(accuracy, progress, beams=len(links)) as work, serial_blas():
        found = [open_paths(link, room, own, work) for link, own in zip(links, reflectivities, strict=True)]
        lit = {index: paths for index, paths in enumerate(found) if not isinstance(paths, Mode)}
        lit = assign_steered_mirrors(lit, pump_power)

        @cache
        def shared(mount: str, receivers: tuple[int, ...]) -> tuple[list[OpenPath], Settled]:
            paths = [path for index in receivers for path in lit[index] if path.mode.mount == mount]
            # In an order of their own, so that the order of the links does not change the result.
            paths = sorted((path for path in paths if path.lases_alone(pump_power)), key=_sorting_key)
            lasers = [Laser.along(path.link, path.reflectivity, accuracy, path.mode.gamma) for path in paths]
            settled = settle(lasers, pump_power, paths[0].threshold.power, work)
            notices.extend(_notices(settled, accuracy, where=f"from {mount!r}, " if mount else ""))
            return paths, settled

        served: dict[int, str] = {}  # the mount of each receiver that can lase
        unused: dict[int, list[str]] = {}  # the other mounts from which it can
        for index, paths in lit.items():
            notices += threshold_notices(paths, pump_power)
            absorbers = len(links[index].obstacles) + (len(room.obstacles) if room else 0)
            notices += dict.fromkeys(
                one for path in paths for one in notices_of_bodies_among_lenses(path.link, absorbers)
            )
            mounts = list(dict.fromkeys(path.mode.mount for path in paths if path.lases_alone(pump_power)))
            outputs = [outputs_of(shared(mount, (index,))[1].lights).sum() for mount in mounts if len(mounts) > 1]
            served |= {index: mounts[int(np.argmax(outputs or [0]))]} if mounts else {}
            unused[index] = [mount for mount in mounts if mount != served[index]]

        states = []
        for index, (link, own) in enumerate(zip(links, found, strict=True)):
            nothing = total_balance([], len(link.obstacles) + (len(room.obstacles) if room else 0))
            if isinstance(own, Mode):
                states.append(SteadyState(own, math.inf, nothing, paths={}, reason=own.reason))
            elif index in served:
                sharing = tuple(other for other in served if served[other] == served[index])
                unlit = _unlit(lit[index], served[index], nothing)
                state = _lasing(unlit, lit[index], *shared(served[index], sharing))
                others = (light for mount in unused[index] for light in _path_lights(*shared(mount, (index,))))
                states.append(state._replace(other_mounts=tuple(others)))
            elif len(lit[index]) < len(own):
                states.append(_unlit(own, own[0].mode.mount, nothing)._replace(reason=_MIRROR_TAKEN))
            else:
                states.append(_not_lasing(_unlit(own, own[0].mode.mount, nothing), own[0], pump_power))
                if not states[-1].converged:
                    notices.append((f"{_TOO_LOSSY}, so 0 W is given; lower the loss", ConvergenceWarning))
    return states, notices


def below_threshold(threshold: float) -> str:
    """The reason why a pump under this threshold, in watts, gives no light."""
    return f"below the threshold of {threshold:.4g} W" if math.isfinite(threshold) else _NO_THRESHOLD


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


def _not_lasing(state: SteadyState, path: OpenPath, pump_power: float) -> SteadyState:
    threshold, error = path.threshold
    if pump_power > threshold:
        return state._replace(reason=_TOO_LOSSY, converged=False)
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


def _lasing(state: SteadyState, own: list[OpenPath], paths: list[OpenPath], settled: Settled) -> SteadyState:
    """The part of one receiver, whose open paths are ``own``, in a march of all the ``paths``."""
    outputs, gained = outputs_of(settled.lights), np.array([light.gained for light in settled.lights])
    # A beam is judged by the power that it takes from the medium, since a bright one can have next to no output.
    accuracy = settled.allowed / max(outputs.sum(), settled.allowed)
    lost = gained < max(_NO_LIGHT * gained.sum(), _LOSING * min(accuracy * gained.sum(), _LOSING * gained.max()))
    lost |= gained.sum() < _NO_LIGHT * settled.allowed
    mine = [index for index, path in enumerate(paths) if any(path is one for one in own)]
    errors = settled.errors + lost * outputs
    # Where beams are nearly equal, their sum is known much better than each one's share.
    error = min(errors[mine].sum(), settled.error + np.delete(errors, mine).sum())
    by_path = {
        paths[index].mode.path: (0.0 if lost[index] else float(outputs[index]), float(errors[index])) for index in mine
    }
    state = state._replace(
        paths=state.paths | by_path, error=float(error), converged=settled.steady, round_trips=settled.round_trips
    )
    lasing = sorted((index for index in mine if not lost[index]), key=lambda index: -outputs[index])
    if own[0].reflectivity == 1 and lasing:
        state = state._replace(reason="no light leaves the cavity, because output_reflectivity is 1")
    if not lasing and lost.all():
        return state._replace(reason=f"so near the threshold of {state.threshold:.4g} W that no light can be resolved")
    if not lasing:
        alone = f"alone, it would lase from a pump of {state.threshold:.4g} W"
        return state._replace(reason=f"another receiver's beam has taken the gain; {alone}")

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
