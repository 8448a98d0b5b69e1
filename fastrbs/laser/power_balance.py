"""Where the extracted power goes. Each term is the power measured going into a stage, less that coming out."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.geometry.shadows import legs_of
from fastrbs.geometry.vectors import plus
from fastrbs.laser.exposure import FAR, NEAR, Exposure, exposures
from fastrbs.laser.light import Light
from fastrbs.optics.geometry.chief_ray import chief_ray_of
from fastrbs.optics.layout import Layout
from fastrbs.optics.retroreflectors import model_of
from fastrbs.scene.link import Link

_JUST_AFTER = 1e-9  # of the length; more than rounding


class _Terms(NamedTuple):
    output: float
    obstacles: Array
    diffraction: float
    medium: float
    reflector: float
    air: float


class Account(_Terms):
    """The power that the light takes from the medium, by where it goes, in watts.

    output: through the output coupler.
    obstacles: absorbed by each, from both directions.
    diffraction: past the rims of the lenses, the stops and the medium, without landing on an obstacle.
    medium: its own loss, 1 - internal_transmission on each pass.
    reflector: not reflected by the mirror or missing it, and stopped by a room's other mirrors.
    air: its attenuation.
    coatings: lost by the lenses and surfaces whose ``transmission`` is under 1.

    As a tuple it has the first six terms. ``coatings`` is read by its name, and ``total`` includes it.
    """

    coatings: float = 0.0

    def __new__(cls, *terms: Any, coatings: float = 0.0, **named: Any) -> "Account":
        account = super().__new__(cls, *terms, **named)
        account.coatings = coatings
        return account

    def _replace(self, **terms: Any) -> "Account":
        return Account(**{**self._asdict(), "coatings": self.coatings, **terms})

    __replace__ = _replace

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, coatings={self.coatings!r})"

    @property
    def total(self) -> float:
        """The sum of all the terms."""
        return float(sum(np.sum(term) for term in self)) + self.coatings


class Face(NamedTuple):
    """One face of a silhouette, and the watts that land on it from the end on that ``side``.

    place: where the beam's axis crosses the silhouette's plane, in the room's coordinates.
    """

    side: int
    exposure: Exposure
    power: float
    place: Array


class _Crossing(NamedTuple):
    """One way across the room, in watts. ``passing`` is what gets to the other end, or by it."""

    faces: list[Face]
    reflector: float
    air: float
    passing: float


def total_balance(accounts: Sequence[Account], obstacles: int) -> Account:
    """The sum of the power balances of any number of paths."""
    nothing = Account(output=0.0, obstacles=np.zeros(obstacles), diffraction=0.0, medium=0.0, reflector=0.0, air=0.0)
    sums = (sum(terms) for terms in zip(nothing, *accounts, strict=True))
    return Account(*sums, coatings=sum((account.coatings for account in accounts), 0.0))


def power_balance_of(light: Light, link: Link, obstacles: int) -> tuple[Account, list[Face]]:
    """The power balance, and the lit faces. Those after the first so many ``obstacles`` belong to mirrors."""
    laser, powers = light.laser, light.powers
    outbound = _cross(laser.layout, link, NEAR, powers.sent, exposures(light, NEAR))
    inbound = _cross(laser.layout, link, FAR, powers.sent_back, exposures(light, FAR))
    faces = outbound.faces + inbound.faces

    absorbed, on_mirrors = np.zeros(obstacles), 0.0
    for face in faces:
        index = face.exposure.silhouette.obstacle
        if 0 <= index < obstacles:
            absorbed[index] += face.power
        else:
            on_mirrors += face.power

    # The medium's loss is met half before its gain and half after.
    half_pass = math.sqrt(laser.gain.internal_transmission)
    before_gain = (powers.entering + powers.returning) * (1 - half_pass)
    after_gain = (powers.amplified + powers.circulating) * (1 / half_pass - 1)

    in_transmitter = (powers.amplified - powers.returning) + (powers.circulating - powers.sent)
    missing_receiver = outbound.passing - powers.on_coupler
    in_receiver = laser.reflectivity * powers.on_coupler - powers.sent_back
    missing_medium = inbound.passing - powers.entering
    coatings = _lost_in_coatings(light, link)
    account = Account(
        output=(1 - laser.reflectivity) * powers.on_coupler,
        obstacles=absorbed,
        diffraction=max(in_transmitter + missing_receiver + in_receiver + missing_medium - coatings, 0.0),
        medium=before_gain + after_gain,
        reflector=outbound.reflector + inbound.reflector + on_mirrors,
        air=outbound.air + inbound.air,
        coatings=coatings,
    )
    return account, faces


def _lost_in_coatings(light: Light, link: Link) -> float:
    """Surfaces that keep the share T, and behind which the power P is measured, have lost P (1 / T - 1)."""
    near_train, far_train = (
        math.prod(getattr(element, "transmission", 1.0) for element in train)
        for train in (link.transmitter_optics, link.receiver_optics)
    )
    _, near_reflection = model_of(link.transmitter).transmissions
    to_coupler, far_reflection = model_of(link.receiver).transmissions
    powers = light.powers
    passages = (
        (powers.entering, near_train),
        (powers.returning, near_reflection),
        (powers.sent, near_train),
        (powers.on_coupler, far_train * to_coupler),
        (powers.sent_back, far_train * far_reflection / to_coupler),
    )
    return float(sum(power * (1 / kept - 1) for power, kept in passages))


def place_along(link: Link, depth: float) -> Array:
    """The point of the beam's axis at this depth, in the room's coordinates."""
    path, ray, _ = chief_ray_of(link)
    (before, after), _ = legs_of(path, ray)
    leg = before if depth <= before.last else after
    return link.mount.position + link.mount.axes @ plus(leg.origin, depth, leg.frame[2])


def _cross(layout: Layout, link: Link, side: int, sent: float, exposed: list[Exposure]) -> _Crossing:
    """Follow the power from one end past the screens and the reflector, in the order in which it meets them."""
    bounce = layout.bounce if side == NEAR else layout.length - layout.bounce
    stages: list[tuple[float, Exposure | None]] = [(exposure.distance, exposure) for exposure in exposed]
    # What misses a mirror is not reflected by it, so its outline comes before the bounce on the same plane.
    stages = sorted([*stages, (bounce + _JUST_AFTER * layout.length, None)], key=lambda stage: stage[0])

    faces, reflector, air = [], 0.0, 0.0
    undimmed, unshaded, reached = sent, 1.0, 0.0  # the power is the product of the first two
    for distance, exposure in stages:
        through_air = layout.air ** ((distance - reached) / layout.length)
        air += undimmed * unshaded * (1 - through_air)
        undimmed, reached = undimmed * through_air, distance
        if exposure is None:
            reflector = undimmed * unshaded * (1 - layout.reflectance)
            undimmed *= layout.reflectance
        else:
            place = place_along(link, exposure.silhouette.depth)
            faces.append(Face(side, exposure, undimmed * exposure.share, place))
            unshaded -= exposure.share
    power, last_stretch = undimmed * unshaded, layout.air ** (1 - reached / layout.length)
    return _Crossing(faces, reflector, air=air + power * (1 - last_stretch), passing=power * last_stretch)
