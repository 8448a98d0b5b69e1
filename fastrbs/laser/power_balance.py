"""Where the extracted power goes. Each term is the power measured going into a stage, less that coming out."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.geometry.shadows import legs_of
from fastrbs.geometry.vectors import plus
from fastrbs.laser.exposure import Face, lit_faces
from fastrbs.laser.light import Light
from fastrbs.optics.geometry.chief_ray import chief_ray_of
from fastrbs.optics.geometry.targets import FAR, NEAR
from fastrbs.optics.geometry.trains import trains_of
from fastrbs.optics.layout import Layout
from fastrbs.optics.retroreflectors import model_of
from fastrbs.scene.link import Cavity, Link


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


class _OneWay(NamedTuple):
    """What one way across the room loses at the reflector and in the air, in watts, and what gets to the other end."""

    reflector: float
    air: float
    passing: float


def total_balance(accounts: Sequence[Account], obstacles: int) -> Account:
    """The sum of the power balances of any number of paths."""
    nothing = Account(output=0.0, obstacles=np.zeros(obstacles), diffraction=0.0, medium=0.0, reflector=0.0, air=0.0)
    sums = (sum(terms) for terms in zip(nothing, *accounts, strict=True))
    return Account(*sums, coatings=sum((account.coatings for account in accounts), 0.0))


def power_balance_of(light: Light, link: Cavity, obstacles: int) -> tuple[Account, list[Face]]:
    """The power balance, and the lit faces. Those after the first so many ``obstacles`` belong to mirrors."""
    laser, powers = light.laser, light.powers
    faces = lit_faces(light, link, obstacles)
    outbound = _cross(laser.layout, NEAR, powers.sent, faces)
    inbound = _cross(laser.layout, FAR, powers.sent_back, faces)

    absorbed, on_mirrors = np.zeros(obstacles), 0.0
    for face in faces:
        if 0 <= face.obstacle < obstacles:
            absorbed[face.obstacle] += face.power
        elif face.exit is None:
            on_mirrors += face.power
    # What a body catches behind an exit has already been counted as lost at the mirror, or at the end.
    behind = [(face.exit.at_mirror, face.power) for face in faces if face.exit and face.obstacle < obstacles]
    behind_mirror = min(sum(power for at_mirror, power in behind if at_mirror), on_mirrors)
    behind_ends = sum(power for _, power in behind) - behind_mirror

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
        diffraction=max(in_transmitter + missing_receiver + in_receiver + missing_medium - coatings - behind_ends, 0.0),
        medium=before_gain + after_gain,
        reflector=outbound.reflector + inbound.reflector + on_mirrors - behind_mirror,
        air=outbound.air + inbound.air,
        coatings=coatings,
    )
    return account, faces


def _lost_in_coatings(light: Light, link: Cavity) -> float:
    """Surfaces that keep the share T, and behind which the power P is measured, have lost P (1 / T - 1)."""
    if not isinstance(link, Link):
        return 0.0
    near_train, far_train = (train.transmission for train in trains_of(link))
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


def _cross(layout: Layout, side: int, sent: float, faces: list[Face]) -> _OneWay:
    """Follow the power from one end past the screens and the reflector. The air takes whatever else is lost."""
    beside = [face for face in faces if face.side == side and face.exit is None]
    to_bounce = layout.bounce if side == NEAR else layout.length - layout.bounce
    unshaded = 1 - sum(face.exposure.share for face in beside if not face.reflected)
    reflector = sent * layout.air ** (to_bounce / layout.length) * unshaded * (1 - layout.reflectance)
    passing = sent * layout.air * layout.reflectance * (1 - sum(face.exposure.share for face in beside))
    air = sent - sum(face.power for face in beside) - reflector - passing if layout.air < 1 else 0.0
    return _OneWay(reflector, air, passing)
