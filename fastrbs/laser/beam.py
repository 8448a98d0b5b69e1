"""The result of ``lase``: the watts of a link, and where they go."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.cavity.replay import planes_of
from fastrbs.kernels.runtime.blas import serial_blas
from fastrbs.laser.exposure import Face, lit_faces
from fastrbs.laser.irradiance import Map, at_distance, on_faces, on_plane, peak_irradiance, summed, unlit
from fastrbs.laser.light import Light
from fastrbs.laser.power_balance import Account
from fastrbs.laser.steady_state import PathLight, SteadyState
from fastrbs.laser.steep_light import RAY_UNCERTAINTY
from fastrbs.laser.tuning import TUNING
from fastrbs.optics.geometry.targets import FAR, NEAR
from fastrbs.power.exposure_limits import exposure_limit
from fastrbs.power.power_budget import deliver, delivery_error
from fastrbs.printing import with_error
from fastrbs.scene.link import Cavity, gain_of, path_length

if TYPE_CHECKING:
    import xarray

_SIDES = {"both": (NEAR, FAR), "transmitter": (NEAR,), "receiver": (FAR,)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Beam:
    """The steady state of a pumped link. ``lase`` and ``lase_together`` make these. Powers are in watts.

    In a room several paths can lase at once. The powers and irradiances then include all of them.

    cavity: the link along the strongest path, or the resonator. pump_power, output_reflectivity: as they were given.
    output_power: the light that leaves the output coupler.
    error: a measured estimate of its error, from the grid and the averaging.
    paths, path_errors: the output by way of each open path from the mount, and its error, by the path's name. Where two
        paths are nearly equal, their errors are much larger than that of their sum.
    circulating_power: the light that leaves the gain medium for the room.
    charging_power, rate: in the panel's load, and in bit/s/Hz.
    charging_error, rate_error: their errors, which follow from that of the output.
    threshold: the pump power at which this receiver would start to lase, if it were the only one.
    extracted_power: what the light takes from the medium. account: the power balance, which says where that goes.
    converged: whether the light settled. round_trips: how many it made, on all grids.
    gamma, path, mount: as a ``Mode``'s, for the passive cavity along the strongest path.
    reason: why there is no light; "" if there is.
    """

    cavity: Cavity
    pump_power: float
    output_reflectivity: float
    output_power: float
    error: float
    circulating_power: float
    charging_power: float
    rate: float
    threshold: float
    extracted_power: float
    account: Account
    converged: bool
    round_trips: int
    gamma: float
    path: str
    mount: str
    reason: str
    paths: dict[str, float] = field(default_factory=dict)
    path_errors: dict[str, float] = field(default_factory=dict)
    _lights: tuple[PathLight, ...] = ()
    _other_lights: tuple[PathLight, ...] = ()  # from other mounts, and to other receivers
    charging_error: float = field(default=0.0, kw_only=True)
    rate_error: float = field(default=0.0, kw_only=True)

    @property
    def absorbed_power(self) -> Array:
        """The watts that each obstacle absorbs, from both directions: the link's obstacles, then the room's.

        It is a term of this beam's power balance, so it leaves out the light of other mounts and receivers.
        """
        return self.account.obstacles

    @property
    def absorbed_power_error(self) -> Array:
        """An estimate of the error in ``absorbed_power``, in watts."""
        own = self._earlier_faces[: len(self._lights)]
        earlier = [sum(face.power for face in faces) for faces in self._by_obstacle(self._lights, own)]
        return self._error_of(self.absorbed_power, np.array(earlier), self._lights, self._present_faces[: len(own)])

    def irradiance(
        self, where: str | int | float = "gain", face: str = "both", *, distance: float | None = None
    ) -> "xarray.DataArray":
        """The time-averaged irradiance in W/m², over y and x in metres.

        where: "gain" for the light that leaves the medium for the room, or "l1", "m1", "l2" or "m2" for that which
            arrives there. An int is an obstacle's index, for the light that lands on it, seen along the beam from its
            axis; an obstacle that is lit at several places is shown where it takes the most. A float is a distance in
            metres along the strongest path, for the light on its way to the receiver, as in ``Mode.field``.
        face: of an obstacle: that towards the "transmitter", that towards the "receiver", or the sum of "both".
        distance: in metres, in place of ``where``. Here an int is a distance too.
        """
        import xarray

        if distance is not None:
            if not isinstance(where, str) or where != "gain":
                raise ValueError(f"where={where!r} and distance both choose the plane; give only one of them")
            where = checks.within("distance", distance, 0, path_length(self.cavity) * (1 + 1e-12), "m")
        checks.choice("face", face, _SIDES)
        if isinstance(where, int | np.integer):
            found, place = self._on_obstacle(where, face), f"obstacle {where}"
        elif face != "both":
            raise ValueError(f"face={face!r} is for obstacles; leave it out for the plane {where!r}")
        elif isinstance(where, str):
            found, place = self._on_plane(where), where
        else:
            distance = checks.within("where, as a distance,", where, 0, path_length(self.cavity) * (1 + 1e-12), "m")
            found, place = self._at_distance(distance), f"the plane at {distance:g} m"
        coordinates = {"y": ("y", found.y, {"units": "m"}), "x": ("x", found.x, {"units": "m"})}
        notes = {"units": "W/m²", "long_name": f"irradiance on {place}"}
        return xarray.DataArray(found.values, coordinates, ("y", "x"), name="irradiance", attrs=notes)

    def peak_irradiance(self, diameter: float) -> Array:
        """Each obstacle's highest irradiance on either face in W/m², as the mean over a disc ``diameter`` m wide.

        It includes the beams of every mount that can lase, and those of the other receivers of ``lase_together``.
        Where several beams can light the same spot, their peaks are added.
        """
        return self._peaks(self._present_faces, diameter)

    def peak_irradiance_error(self, diameter: float) -> Array:
        """An estimate of the error in ``peak_irradiance(diameter)``, in W/m²."""
        peaks, earlier = self.peak_irradiance(diameter), self._peaks(self._earlier_faces, diameter)
        return self._error_of(peaks, earlier, self._all_lights, self._present_faces)

    def exposure_ratio(self, tissue: str, duration: float) -> Array:
        """Each obstacle's radiant exposure in ``duration`` seconds, over the limit for the "skin" or the "eye".

        The exposure is averaged over the limiting aperture, at the worst place on the obstacle. A ratio above 1 exceeds
        the maximum permissible exposure of Directive 2006/25/EC. This is an estimate and no certification, and a steady
        state has no spikes; ``transient`` follows those.
        """
        limit, duration = exposure_limit(tissue, self.cavity.wavelength), checks.positive("duration", duration, "s")
        limit.require_covered(duration)
        return self.peak_irradiance(limit.aperture(duration)) * (duration / limit.radiant_exposure(duration))

    @property
    def _faces(self) -> list[Face]:
        return [face for path in self._lights for face in path.faces]

    @property
    def _all_lights(self) -> tuple[PathLight, ...]:
        return self._lights + self._other_lights

    @cached_property
    def _present_faces(self) -> list[Sequence[Face]]:
        """The faces that each of ``_all_lights`` lights."""
        return [path.faces for path in self._lights] + [_faces_of(path, path.light) for path in self._other_lights]

    @cached_property
    def _earlier_faces(self) -> list[Sequence[Face]]:
        """The same on the level before the last, which is also an earlier time."""
        return [_faces_of(path, path.earlier) for path in self._all_lights]

    def _by_obstacle(self, lights: Sequence[PathLight], faces: Sequence[Sequence[Face]]) -> list[list[Face]]:
        """Each obstacle's faces. Another receiver's link may list the same body under another index."""
        own = self.cavity.obstacles[: len(self.absorbed_power)]
        found: list[list[Face]] = [[] for _ in self.absorbed_power]
        for path, lit in zip(lights, faces, strict=True):
            theirs = path.link.obstacles
            for index, body in enumerate(own):
                same = index if theirs[: len(own)] == own else theirs.index(body) if body in theirs else None
                found[index] += [face for face in lit if face.obstacle == same]
        return found

    def _peaks(self, faces: Sequence[Sequence[Face]], diameter: float) -> Array:
        diameter = checks.size("diameter", diameter)
        return np.array([peak_irradiance(own, diameter) for own in self._by_obstacle(self._all_lights, faces)])

    def _error_of(
        self, values: Array, earlier: Array, lights: Sequence[PathLight], faces: Sequence[Sequence[Face]]
    ) -> Array:
        """From the change since the level before, and from the errors of the power that lights each obstacle."""
        watts, uncertain = np.zeros((2, len(values)))
        for path, lit in zip(lights, faces, strict=True):
            for index, own in enumerate(self._by_obstacle([path], [lit])):
                for face in own:
                    watts[index] += face.power
                    uncertain[index] += face.power * (path.uncertainty + RAY_UNCERTAINTY * face.exposure.share_in_rays)
        shares = uncertain / np.where(watts > 0, watts, 1)
        of_the_grid = TUNING.obstacle_error * np.abs(values - earlier)
        return np.asarray(of_the_grid + (shares + TUNING.unmeasured_share) * values)

    def _on_plane(self, plane: str) -> Map:
        if plane not in planes_of(self.cavity):
            names = ", ".join(map(repr, planes_of(self.cavity)))
            raise ValueError(f"where must be one of {names}, an obstacle's index or a distance, not {plane!r}")
        with serial_blas():
            return summed(
                [on_plane(path.light, plane) for path in self._lights] or [unlit(gain_of(self.cavity).radius)]
            )

    def _at_distance(self, distance: float) -> Map:
        with serial_blas():
            return at_distance(self._lights[0].light, self.cavity, distance) if self._lights else self._on_plane("gain")

    def _on_obstacle(self, index: int, face: str) -> Map:
        count = len(self.absorbed_power)
        if checks.count("where", index, least=0) >= count:
            raise ValueError(
                f"where={index} is taken as an obstacle's index, but there are {count} in the link and its room; "
                f"for a distance in metres, write {index}.0 or distance={index}"
            )
        faces = [lit for lit in self._faces if lit.obstacle == index]
        if not faces:
            return unlit(gain_of(self.cavity).radius)
        brightest = max(faces, key=lambda lit: lit.power).exposure.silhouette
        shown = [lit for lit in faces if lit.exposure.silhouette is brightest and lit.side in _SIDES[face]]
        return on_faces(shown).holding(sum(lit.power for lit in shown)) if shown else unlit(gain_of(self.cavity).radius)

    def __repr__(self) -> str:
        if self.reason:
            return f"<Beam: 0 W; {self.reason}>"
        verdict = "settled" if self.converged else "NOT settled"
        mount = f" from {self.mount!r}" if self.mount else ""
        others = sum(power > 0 for power in self.paths.values()) - 1
        mount += f" and {others} more" if others > 0 else ""
        return (
            f"<Beam: output {with_error(self.output_power, self.error)} W, charging {self.charging_power:.4g} W, "
            f"{self.rate:.4g} bit/s/Hz, circulating {self.circulating_power:.4g} W, threshold {self.threshold:.4g} W, "
            f"path {self.path!r}{mount}; {verdict} in {self.round_trips} round trips>"
        )


def _faces_of(path: PathLight, light: Light) -> list[Face]:
    with serial_blas():
        return lit_faces(light, path.link, len(path.link.obstacles))


def beam_of(state: SteadyState, settings: Mapping[str, Any], other_receivers: Sequence[PathLight] = ()) -> Beam:
    """The public result of a steady state, under all the checked settings of the power budget."""
    delivery = deliver(state.output_power, settings)
    errors = delivery_error(state.output_power, state.error, settings)
    return Beam(
        cavity=state.mode.cavity,
        pump_power=float(settings["pump_power"]),
        output_reflectivity=float(settings["output_reflectivity"]),
        output_power=state.output_power,
        error=state.error,
        circulating_power=state.circulating_power,
        charging_power=float(delivery.charging_power),
        charging_error=float(errors.charging_power),
        rate=float(delivery.rate),
        rate_error=float(errors.rate),
        threshold=state.threshold,
        extracted_power=state.extracted_power,
        account=state.account,
        converged=state.converged,
        round_trips=state.round_trips,
        gamma=state.gamma,
        path=state.path,
        mount=state.mount,
        reason=state.reason,
        paths={name: power for name, (power, _) in state.paths.items()},
        path_errors={name: error for name, (_, error) in state.paths.items()},
        _lights=state.lights,
        _other_lights=(*state.other_mounts, *other_receivers),
    )
