"""The ray-matrix answer, and the solved mode beside it."""

import math
from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs import Gap, Lens
from fastrbs.units import mm, um
from tests.reference.cases import paper_link, trains
from tests.support import moments

EYE = rbs.CatsEye(4 * mm, 25 * mm, lens="ideal")
BARE = rbs.Link(replace(EYE, defocus=100 * um), replace(EYE, defocus=250 * um), rbs.GainMedium(3 * mm), rbs.Pose(z=2))
KEPLERIAN = [Gap(20 * mm), Lens(20 * mm, 3 * mm), Gap(60.1 * mm), Lens(40 * mm, 5 * mm)]
GALILEAN = [Gap(10 * mm), Lens(60 * mm, 5 * mm), Gap(30.1 * mm), Lens(-30 * mm, 3 * mm)]
STABLE = {
    "bare": BARE,
    "oblique": replace(BARE, pose=rbs.Pose(x=0.05, z=2, tilt_x=0.02)),
    "thermal lens": replace(BARE, transmitter=EYE, gain=rbs.GainMedium(3 * mm, thermal_lens=5.0)),
    "keplerian": replace(BARE, transmitter_optics=KEPLERIAN),
    "both ends": replace(BARE, receiver=EYE, transmitter_optics=KEPLERIAN, receiver_optics=GALILEAN),
}


@pytest.mark.parametrize("name", STABLE)
def test_gaussian_radii_match_the_mode(name):
    link = STABLE[name]
    answer, mode = rbs.stability(link), rbs.solve(link)
    assert answer.stable
    assert moments(mode.field("gain"))[1] == pytest.approx([answer.radius_at_gain] * 2, rel=0.01)
    assert moments(mode.field("l2"))[1] == pytest.approx([answer.radius_at_receiver] * 2, rel=0.01)


def test_closed_forms():
    answer = rbs.stability(BARE)  # a defocus δ is a mirror of radius f² / δ
    assert (answer.g1, answer.g2, answer.g1g2) == pytest.approx((0.68, 0.2, 0.136))
    assert "stable" in str(answer)
    confocal = rbs.stability(rbs.Resonator((rbs.Mirror(2 * mm, 1.0),) * 2, 1.0))
    assert confocal.radius_at_gain == pytest.approx(math.sqrt(1064e-9 / math.pi))


@pytest.mark.parametrize("link", [paper_link(), trains()[0][0], replace(BARE, pose=rbs.Pose(z=4))])
def test_no_beam_on_or_past_the_edge(link):
    answer = rbs.stability(link)
    assert not answer.stable
    assert math.isnan(answer.radius_at_gain)


def test_spacing_of_transverse_modes():
    first, second = rbs.modes(rbs.Resonator((rbs.Mirror(0.08, 2400.0),) * 2, 1000.0), 2)
    assert abs(first.eigenvalue) == pytest.approx(first.gamma)
    phase = np.angle(first.eigenvalue / second.eigenvalue)  # the higher mode lags, and so resonates higher
    gouy_phase = 2 * math.acos(1 - 1000 / 2400)  # of a round trip, for each order of the mode: 2 arccos g
    assert phase == pytest.approx(gouy_phase, abs=2e-4)


def gaussian_radius(link, distance):
    """By Kogelnik's rule, outwards from the gain medium."""
    radius, power = rbs.stability(link).radius_at_gain, link.transmitter.defocus / link.transmitter.focal_length**2
    q = 1 / complex(-power, link.wavelength / (math.pi * radius**2))
    elements = [*link.transmitter_optics, *link.receiver_optics]
    room = Gap(link.pose.z - sum(element.length for element in elements if isinstance(element, Gap)))
    for element in (*link.transmitter_optics, room, *link.receiver_optics[::-1]):
        if isinstance(element, Gap):
            q, distance = q + min(element.length, max(distance, 0)), distance - element.length
        elif distance >= 0:
            q = 1 / (1 / q - 1 / element.focal_length)
    return math.sqrt(link.wavelength / (math.pi * (1 / q).imag)), (1 / q).real


@pytest.mark.parametrize("distance", [0.01, 0.04, 0.07, 0.5, 1.9, 1.97, 2])
def test_field_at_any_distance_is_the_gaussian_beam(distance):
    link = STABLE["both ends"]
    field, (radius, curvature) = rbs.solve(link).field(distance), gaussian_radius(link, distance)
    squares = field.x**2 + field.y[:, None] ** 2
    expected = np.exp(squares * (1j * np.pi * curvature / link.wavelength - 1 / radius**2))
    likeness = abs(np.vdot(expected, field.values)) / np.linalg.norm(expected) / np.linalg.norm(field.values)
    assert (likeness, field.power) == pytest.approx((1, 1), abs=3e-3)


def test_field_along_an_oblique_path_follows_the_beam_and_meets_obstacles():
    link = paper_link(x=0.2)
    halfway = rbs.solve(link).field(math.hypot(0.1, 1))
    assert moments(halfway)[0] == pytest.approx([0.1, 0], abs=0.1 * mm)
    rod = rbs.Rod((0.1, 8.5 * mm, 1), (0.1, 8.5 * mm, 1.001), 8 * mm)
    mode = rbs.solve(replace(link, obstacles=[rod]))
    before, after = (mode.field(distance) for distance in (1.0, 1.01))
    shadow = (np.abs(after.x - after.center[0]) < 1 * mm) & (after.y[:, None] > 1 * mm)
    assert after.intensity[shadow].max() < 1e-3 * after.intensity.max()
    assert before.power == pytest.approx(1, abs=0.02)
    assert after.power < before.power - 0.02
    with pytest.raises(ValueError, match="distance along the path"):
        mode.field(2.5)
