"""Lenses and stops in front of the cat's eyes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0, roots_legendre

import fastrbs as rbs
from benchmarks.accuracy.random_links import random_link_with_lenses
from fastrbs import Aperture, Gap, Lens
from fastrbs.errors import LimitError
from fastrbs.optics.gaussian import contained_gaussian
from fastrbs.optics.layout import lay_out
from fastrbs.units import deg, mm, um
from tests.reference.cases import paper_link, trains

TRAINS = trains()
KEPLERIAN = TRAINS[0][0]
SMALL_EYE = rbs.CatsEye(1 * mm, 50 * mm, lens="ideal")
SMALL = rbs.Link(SMALL_EYE, SMALL_EYE, rbs.GainMedium(0.5 * mm), rbs.Pose(z=1.5))
SMALL_TRAINS = {
    "pinhole": [Gap(0.03), Lens(0.04, 1 * mm), Gap(0.04), Aperture(50 * um), Gap(0.08), Lens(0.08, 1.2 * mm)],
    "stop off the focus": [
        Gap(0.03),
        Lens(0.04, 1 * mm),
        Gap(0.05),
        Aperture(0.15 * mm),
        Gap(0.07),
        Lens(0.08, 1 * mm),
    ],
    "galilean": [Gap(0.02), Lens(-0.05, 0.6 * mm), Gap(0.05), Lens(0.1, 0.9 * mm)],
    "reversed": [Gap(0.02), Lens(0.08, 0.7 * mm), Gap(0.141), Lens(0.06, 0.5 * mm)],
    "pupil at a focus": [Gap(0.2), Lens(0.2, 1 * mm)],
    "iris": [Gap(0.02), Aperture(0.45 * mm)],
}


def radial_eigenvalues(link):
    """Round modes of an aligned link with ideal eyes, by Gauss quadrature of Fresnel's integral from rim to rim."""

    def eye(part):
        lens = Lens(part.focal_length, part.radius)
        return [Gap(part.focal_length), lens, Gap(2 * part.mirror_distance), lens, Gap(part.focal_length)]

    near, far, medium = link.transmitter_optics, link.receiver_optics, Aperture(link.gain.radius)
    room = Gap(link.pose.z - sum(element.length for element in (*near, *far) if isinstance(element, Gap)))
    way = [*near, room, *far[::-1]]
    nodes, weights = roots_legendre(200)
    nodes, k = (nodes + 1) / 2, 2 * np.pi / link.wavelength
    trip, radius, length = np.eye(len(nodes)), medium.radius, 0.0
    for element in [*eye(link.transmitter), medium, *way, *eye(link.receiver), *way[::-1], medium]:
        if isinstance(element, Gap):
            length += element.length
            continue
        source, target = radius * nodes, element.radius * nodes[:, None]
        kernel = np.exp(0.5j * k * (source**2 + target**2) / length) * j0(k * source * target / length)
        trip = (kernel * (-1j * k / length * source * weights * radius / 2)) @ trip
        trip = trip * np.exp(-0.5j * k * target**2 / getattr(element, "focal_length", math.inf))
        radius, length = element.radius, 0.0
    return sorted(np.linalg.eigvals(trip), key=abs, reverse=True)


@pytest.mark.parametrize(("link", "gamma"), TRAINS, ids=range(len(TRAINS)))
def test_reference_trains(link, gamma):
    assert rbs.solve(link).gamma == pytest.approx(gamma, abs=2e-3)


@pytest.mark.parametrize(
    "options", [{"method": name} for name in ("nufft", "cubic", "linear")] + [{"solver": "fox-li"}]
)
def test_every_method_carries_a_train(options):
    link = replace(
        KEPLERIAN, pose=rbs.Pose(x=0.15, z=10, tilt_x=2 * deg), receiver_optics=[Gap(5 * mm), Aperture(2.5 * mm)]
    )
    assert rbs.solve(link, **options).gamma == pytest.approx(rbs.solve(link).gamma, abs=1e-3)


@pytest.mark.parametrize("side", ["transmitter_optics", "receiver_optics"])
@pytest.mark.parametrize("name", SMALL_TRAINS)
def test_against_radial_quadrature(name, side):
    link = replace(SMALL, **{side: SMALL_TRAINS[name]})
    assert rbs.solve(link).gamma == pytest.approx(abs(radial_eigenvalues(link)[0]), abs=1e-3)


def test_phase_between_round_modes_against_radial_quadrature():
    link = replace(SMALL, pose=rbs.Pose(z=0.5), transmitter_optics=SMALL_TRAINS["galilean"])
    first, second = radial_eigenvalues(link)[:2]
    found = rbs.modes(link, 6)
    ours = min(found, key=lambda mode: abs(mode.gamma - abs(second)))
    assert ours.eigenvalue / found[0].eigenvalue == pytest.approx(second / first, abs=3e-3)


@pytest.mark.parametrize("name", ["pinhole", "galilean", "reversed"])
def test_a_train_acts_alike_at_either_end(name):
    """With a medium too wide to matter, the two ends differ only in their names."""
    link, angles = replace(SMALL, gain=rbs.GainMedium(2.5 * mm)), (0.0003, 0.006)

    def seen_at(own, other):
        return rbs.Pose(x=1.5 * math.sin(own), z=1.5 * math.cos(own), tilt_y=own + other)

    there = rbs.solve(replace(link, transmitter_optics=SMALL_TRAINS[name], pose=seen_at(*angles)))
    back = rbs.solve(replace(link, receiver_optics=SMALL_TRAINS[name], pose=seen_at(*angles[::-1])))
    assert there.gamma > 0.05
    assert there.gamma == pytest.approx(back.gamma, abs=1e-3)


@pytest.mark.parametrize("side", ["transmitter_optics", "receiver_optics"])
def test_gaps_and_wide_stops_change_nothing(side):
    link = paper_link(x=0.2, tilt_x=5 * deg)
    assert rbs.solve(replace(link, **{side: [Gap(0.1)]})).gamma == rbs.solve(link).gamma
    wide = [Gap(5 * mm), Aperture(20 * mm)] * 12
    assert rbs.solve(replace(link, **{side: wide})).gamma == pytest.approx(0.7455, abs=1e-3)


def test_stop_on_the_pupil_acts_as_a_smaller_medium():
    link = paper_link()
    expected = rbs.solve(replace(link, gain=rbs.GainMedium(1.2 * mm))).gamma
    assert rbs.solve(replace(link, transmitter_optics=[Aperture(1.2 * mm)])).gamma == pytest.approx(expected, abs=1e-3)
    swapped = replace(link, gain=rbs.GainMedium(3 * mm), receiver_optics=[Aperture(1.2 * mm)])
    assert rbs.solve(swapped).gamma == pytest.approx(expected, abs=1e-3)


def test_thermal_lens_acts_as_defocus():
    link = paper_link(x=0.1)
    ideal = replace(link.transmitter, lens="ideal")
    for focal_length in (5.0, -20.0):
        lensed = replace(link, transmitter=ideal, gain=rbs.GainMedium(2 * mm, thermal_lens=focal_length))
        defocused = replace(link, transmitter=replace(ideal, defocus=(10 * mm) ** 2 / focal_length))
        assert rbs.solve(lensed).gamma == pytest.approx(rbs.solve(defocused).gamma, abs=1e-3)


def test_field_of_view_follows_from_the_stops():
    # The telescope divides the eye's own field of view, 0.12, by three.
    assert rbs.solve(replace(KEPLERIAN, pose=rbs.Pose(x=0.39, z=10))).gamma > 0
    assert "transmitter's field of view" in rbs.solve(replace(KEPLERIAN, pose=rbs.Pose(x=0.41, z=10))).reason
    tube = replace(paper_link(), receiver_optics=[Gap(50 * mm), Aperture(2 * mm)])
    assert rbs.solve(replace(tube, pose=rbs.Pose(z=2, tilt_x=0.037))).gamma > 0
    assert "receiver's field of view" in rbs.solve(replace(tube, pose=rbs.Pose(z=2, tilt_x=0.041))).reason


def test_reflectors_and_obstacles_meet_the_widened_beam():
    folded = replace(KEPLERIAN, reflector=rbs.Reflector((0.075, 0, 5), (1, 0, 0)))
    assert rbs.solve(folded).gamma == pytest.approx(0.7768, abs=2e-3)
    rod = rbs.Rod((10 * mm, -1, 0.6), (10 * mm, 1, 0.6), 8.5 * mm)  # clear of the medium, but not of its image
    assert 0.3 < rbs.solve(replace(KEPLERIAN, obstacles=[rod])).gamma < 0.75


@pytest.mark.parametrize("seed", [2, 3, 7, 15, 18, 53, 57, 101])
def test_random_trains_are_within_their_error(seed):
    link = random_link_with_lenses(seed)
    mode, fine = rbs.solve(link), rbs.solve(link, accuracy=1e-4)
    assert mode.gamma == pytest.approx(fine.gamma, abs=min(2 * mode.error + 1e-4, 1e-3))


@pytest.mark.parametrize("seed", [100294, 100743, 101061, 101382])
def test_a_pinhole_at_or_near_a_focus_needs_no_huge_grid(seed):
    """Rounding leaves the first two an A of 1e-16, and the others have 0.005 and 0.01."""
    link = random_link_with_lenses(seed)
    mode = rbs.solve(link)
    assert mode.samples <= 640
    assert mode.gamma == pytest.approx(rbs.solve(link, accuracy=3e-4).gamma, abs=1e-3)


def test_a_lossy_links_best_mode_is_found_behind_a_cluster():
    """Its Ritz value still lies at 0.28, among three modes of 0.27, when the second mode's has converged to 0.303."""
    link = random_link_with_lenses(10169)
    first, second = rbs.modes(link, 2)
    assert first.gamma - second.gamma > 3e-3
    assert rbs.solve(link).gamma == pytest.approx(first.gamma, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gap(-1 * mm), "Gap's length must be zero or more"),
        (lambda: Lens(0, 1 * mm), "Lens's focal_length must not be zero"),
        (lambda: Aperture(2), "Aperture's radius.*unit slip"),
        (lambda: rbs.GainMedium(1 * mm, thermal_lens=0), "thermal_lens must not be zero"),
        (
            lambda: replace(SMALL, receiver_optics=[Aperture(1 * mm), Gap(2)]),
            r"receiver_optics\[1\].*past the other end",
        ),
        (lambda: replace(SMALL, receiver_optics=[SMALL_EYE]), r"receiver_optics\[0\] must be a Gap or Lens"),
        (lambda: rbs.CatsEye(2 * mm, 10 * mm, 10 * mm, defocus=1 * um), "CatsEye's defocus and mirror_distance"),
        (lambda: rbs.CatsEye(2 * mm, 10 * mm, defocus=20), r"defocus.*20 \* um"),
    ],
)
def test_bad_elements_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_strong_aberration_names_the_ideal_lens():
    eye, beside = rbs.CatsEye(6 * mm, 7 * mm), rbs.Ball((0.1, 0, 1), 0.01)  # with a body, all light is followed
    with pytest.raises(LimitError, match="lens='ideal'"):
        rbs.solve(rbs.Link(eye, eye, rbs.GainMedium(6 * mm), rbs.Pose(z=2), obstacles=[beside]))


@pytest.mark.parametrize(
    "changes",
    [
        {"obstacles": [rbs.Ball((0, 0, 0.06), 8 * mm)]},
        {"obstacles": [rbs.Reflector((0, 0, 0.05), (0, 0, 1))]},
        {"obstacles": [rbs.Ball((0, 0, 9.8), 0.1)], "receiver_optics": [Gap(0.5), Aperture(0.05)]},
    ],
)
def test_a_body_among_the_lenses_blocks_the_beam(changes):
    assert "blocked by obstacles[0]" in rbs.solve(replace(KEPLERIAN, **changes)).reason


def test_a_limit_finds_a_body_among_the_lenses():
    link = replace(SMALL, transmitter_optics=SMALL_TRAINS["galilean"], obstacles=[rbs.Ball((0, -0.3, 0.04), 8 * mm)])
    assert -9 * mm < rbs.working_limit(link, "obstacle_y", charging_power=1, accuracy=0.01) < -7 * mm


def test_the_widest_mode_behind_a_telescope_fills_the_image_of_the_medium():
    eye = rbs.CatsEye(11 * mm, 25 * mm, lens="ideal")
    optics = [rbs.Gap(25 * mm), rbs.Lens(25 * mm, 11 * mm), rbs.Gap(126 * mm), rbs.Lens(100 * mm, 23 * mm)]
    receiver, gain = replace(eye, defocus=0.05 * mm), rbs.GainMedium(1 * mm)
    layout = lay_out(rbs.Link(eye, receiver, gain, rbs.Pose(z=1.0), transmitter_optics=optics))
    lit = contained_gaussian(layout).filled * min(end.clear_radius for end in layout.ends)
    # The telescope magnifies by 100 / 25. The beam is nearly collimated, so the image has that size at both ends.
    assert lit == pytest.approx(4 * gain.radius, rel=0.05)
    assert lit < 0.8 * layout.ends[0].clear_radius
