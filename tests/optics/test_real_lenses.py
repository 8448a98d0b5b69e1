"""Retroreflectors of real lenses, from a prescription to watts."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.batch.choosing import GRIDS
from fastrbs.batch.plan import PosePlan
from fastrbs.batch.poses import poses_from
from fastrbs.errors import UnitError
from fastrbs.optics.ends.cats_eye import EyeEnd
from fastrbs.optics.retroreflectors import model_of
from fastrbs.sweeps.parameters import value_of, with_values
from fastrbs.units import deg, mm, um
from fastrbs.waves.grid import Lattice
from tests.reference.cases import edge_rod, traced_eyes, traced_links

EYES, LINKS = {name: eye for name, (eye, _) in traced_eyes().items()}, traced_links()
FRONT, BACK, MIRROR = EYES["singlet"].surfaces
SINGLETS, SHORT, BALL = LINKS[0][0], LINKS[7][0], LINKS[12][0]


@pytest.mark.parametrize(("link", "gamma"), LINKS)
def test_reference_gammas(link, gamma):
    assert rbs.solve(link).gamma == pytest.approx(gamma, abs=1e-3)


@pytest.mark.parametrize(("eye", "pupil"), traced_eyes().values())
def test_reference_pupils(eye, pupil):
    assert eye.pupil == pytest.approx(pupil, abs=1 * um)


def test_the_ways_to_make_one():
    eye = rbs.Retroreflector.from_lens([FRONT, replace(BACK, thickness=0)], defocus=0.3 * mm)
    assert eye.focal_length == pytest.approx(25.8 * mm / 0.5066)
    assert (eye.defocus, eye.mirror_distance) == pytest.approx((0.3 * mm, 47.7099 * mm), abs=1e-7)
    assert eye.surfaces[-1] == MIRROR
    assert rbs.solve(replace(BALL, receiver=rbs.Retroreflector.ball(10 * mm))).gamma == pytest.approx(0.8719, abs=1e-3)
    concentric = rbs.Retroreflector.ball(5 * mm, 1.5, defocus=10 * um)
    assert (concentric.focal_length, concentric.defocus, concentric.pupil) == pytest.approx((7.5e-3, 1e-5, 5e-3))
    assert model_of(EYES["singlet"]).at((math.sin(6 * deg), 0)).chief_offset[0] ** 2 == pytest.approx(
        0.25e-3**2, rel=0.1
    )


def test_a_thin_aplanat_acts_as_the_ideal_cats_eye():
    """Its rim clips the beam, so this tests the aperture's diffraction too."""
    lens = [rbs.Surface(1.5 * mm, thickness=0.03 * mm, index=2), rbs.Surface(1.5 * mm, -60 * mm, conic=-4)]
    real = rbs.Retroreflector.from_lens(lens, 0.2 * mm, mirror=rbs.Surface(5 * mm))
    for sine in (0, 0.008):
        pose, mean_power = rbs.Pose(x=1.5 * sine, z=1.5), np.mean(model_of(real).at((sine, 0.0)).powers)
        ideal = rbs.CatsEye(1.5 * mm, 60 * mm, lens="ideal", defocus=mean_power * (60 * mm) ** 2)  # field curvature
        expected, found = (rbs.solve(rbs.Link(eye, eye, rbs.GainMedium(1.4 * mm), pose)) for eye in (ideal, real))
        assert expected.gamma < 0.95
        assert found.gamma == pytest.approx(expected.gamma, abs=1e-3)


def test_light_diffracts_into_a_small_aperture_from_beyond_its_shadow():
    lens = [rbs.Surface(0.7 * mm, thickness=0.01 * mm, index=2), rbs.Surface(0.7 * mm, -40 * mm, conic=-4)]
    thin = rbs.Link(*[rbs.CatsEye(0.7 * mm, 40 * mm, lens="ideal")] * 2, rbs.GainMedium(0.6 * mm), rbs.Pose(z=1))
    real = replace(thin, receiver=rbs.Retroreflector.from_lens(lens))
    assert rbs.solve(real).gamma == pytest.approx(rbs.solve(thin).gamma, abs=3e-4)


def test_gamma_does_not_depend_on_the_bearing_or_the_channel():
    link = replace(SHORT, pose=rbs.Pose(x=0.1, z=2, tilt_x=0.02))
    turned = replace(
        SHORT, pose=rbs.Pose(x=0.06, y=0.08, z=2, facing=(-0.8 * math.sin(0.02), 0.6 * math.sin(0.02), -math.cos(0.02)))
    )
    gamma = rbs.solve(link).gamma
    assert rbs.solve(turned).gamma == pytest.approx(gamma, abs=3e-4)
    assert rbs.solve(turned, "nufft").gamma == pytest.approx(gamma, abs=5e-4)


def test_a_small_ball_whose_rim_is_lit_needs_no_large_grid():
    link = replace(BALL, receiver=rbs.Retroreflector.ball(5 * mm), pose=rbs.Pose(z=1.5, tilt_y=60 * deg))
    mode = rbs.solve(link)
    assert mode.samples <= 640
    assert mode.gamma == pytest.approx(rbs.solve(replace(link, pose=rbs.Pose(z=1.5))).gamma, abs=2e-3)


def test_coatings_lose_light_on_every_crossing():
    front, back, mirror = EYES["short"].surfaces
    coated = rbs.Retroreflector(
        [replace(front, transmission=0.99), replace(back, transmission=0.98), replace(mirror, transmission=0.9)]
    )
    link = replace(SHORT, receiver=coated)
    assert rbs.solve(link).gamma == pytest.approx(rbs.solve(SHORT).gamma * 0.99 * 0.98 * math.sqrt(0.9), abs=1e-6)


def test_trains_obstacles_and_fields():
    gamma = rbs.solve(SHORT).gamma
    wide_open = [rbs.Gap(25 * mm), rbs.Aperture(8 * mm)]
    behind_stops = replace(SHORT, transmitter_optics=wide_open, receiver_optics=wide_open)
    assert rbs.solve(behind_stops).gamma == pytest.approx(gamma, abs=1e-3)
    assert rbs.solve(replace(BALL, receiver_optics=wide_open)).gamma == pytest.approx(0.8719, abs=1e-3)
    assert rbs.solve(replace(LINKS[6][0], obstacles=[edge_rod(0.3 * mm)])).gamma < 0.7
    first, second = rbs.modes(SHORT, 2)
    assert first.gamma == pytest.approx(gamma, abs=3e-4) and second.gamma < gamma
    powers = [first.field(plane).power for plane in ("gain", "l1", "m1", "l2", "m2", 1.0)]
    assert powers == pytest.approx([1, gamma**2, gamma**2, 1, 1, 1], abs=0.01)
    assert np.hypot(*first.field("m2").center) == pytest.approx(15.2 * mm * 0.035, rel=0.03)


def test_the_field_of_view_ends_at_a_rim():
    small_mirror = rbs.Retroreflector([FRONT, BACK, rbs.Surface(2 * mm)])
    assert model_of(small_mirror).field_of_view == pytest.approx(2 / 50.93, rel=0.01)
    inside, outside = (
        replace(SINGLETS, receiver=small_mirror, pose=rbs.Pose(z=2, tilt_x=tilt)) for tilt in (0.02, 0.04)
    )
    assert rbs.solve(inside).gamma == pytest.approx(
        rbs.solve(replace(inside, receiver=EYES["singlet"])).gamma, abs=1e-3
    )
    assert rbs.solve(outside).reason.startswith("outside the receiver's field of view")


def test_stability_in_both_planes():
    aligned = rbs.stability(SINGLETS)
    assert aligned.tangential == pytest.approx(aligned.sagittal)
    assert (aligned.sagittal.g1, aligned.g1) == pytest.approx([1 - 2 * 0.3e-3 / 50.93e-3**2] * 2, abs=1e-4)
    oblique = rbs.stability(replace(SINGLETS, pose=rbs.Pose(y=0.2, z=2)))
    powers = model_of(EYES["singlet"]).at((0.1 / math.hypot(0.1, 1), 0)).powers
    expected = [(1 - math.hypot(0.2, 2) * power) ** 2 for power in powers]
    assert [oblique.tangential.g1g2, oblique.sagittal.g1g2] == pytest.approx(expected)
    assert (oblique.tangential.stable, oblique.sagittal.stable, oblique.stable) == (False, True, False)
    assert "tangential" in str(oblique) and "unstable" in str(oblique)


@pytest.mark.parametrize("eye", [EYES["singlet"], rbs.CatsEye(11.4 * mm, 50 * mm, defocus=0.3 * mm)])
def test_a_pose_outside_the_field_of_view_is_not_stable(eye):
    answer = rbs.stability(rbs.Link(eye, eye, SINGLETS.gain, rbs.Pose(z=2, tilt_y=20 * deg)))
    assert not (answer.stable or answer.tangential.stable or answer.sagittal.stable)
    assert "outside the receiver's field of view" in str(answer) and "stable" not in str(answer)


def test_every_number_has_a_name():
    changed = with_values(SINGLETS, {"receiver_surface0_curvature_radius": 26 * mm})
    assert changed.receiver.mirror_distance == BACK.thickness and changed.transmitter == SINGLETS.transmitter
    refocused = with_values(SINGLETS, {"receiver_surface0_curvature": 50.0, "defocus": 0.1 * mm})
    assert value_of(refocused, "receiver_surface0_curvature_radius") == pytest.approx(20 * mm)
    assert [value_of(refocused, f"{side}_defocus") for side in ("transmitter", "receiver")] == pytest.approx([1e-4] * 2)
    data = rbs.sweep(SHORT, receiver_surface0_conic=[0, -0.5], receiver_defocus=[EYES["short"].defocus])
    assert float(data.gamma.squeeze()[0]) == pytest.approx(0.9607, abs=1e-3)
    assert abs(float(data.gamma.squeeze().diff("receiver_surface0_conic")[0])) > 3e-3
    for name in ("focal_length", "receiver_surface3_index", "receiver_surface0_aspheric0"):
        with pytest.raises(ValueError, match=name):
            rbs.sweep(SHORT, **{name: [1.0]})


def test_json_and_pickles():
    asphere = rbs.Retroreflector.from_lens([replace(FRONT, conic=-0.5, aspheric=[1e3, 0], transmission=0.99), BACK])
    link = replace(BALL, transmitter=asphere)
    assert rbs.from_json(rbs.to_json(link)) == pickle.loads(pickle.dumps(link)) == link


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: replace(SINGLETS, transmitter=EYES["ball"]), ValueError, "pupil is 0.01 m behind"),
        (lambda: replace(BALL, receiver_optics=[rbs.Gap(5 * mm), rbs.Aperture(5 * mm)]), ValueError, "inside the"),
        (lambda: rbs.Retroreflector([FRONT, replace(BACK, thickness=0.02), MIRROR]), ValueError, "far from any focus"),
        (lambda: rbs.Retroreflector([FRONT, BACK]), ValueError, "from_lens"),
        (lambda: rbs.Retroreflector([FRONT]), ValueError, "then the mirror"),
        (lambda: rbs.Retroreflector([FRONT, 0.05, MIRROR]), TypeError, r"surfaces\[1\]"),
        (lambda: rbs.Retroreflector.from_lens([replace(FRONT, thickness=1 * mm), BACK]), ValueError, "cross"),
        (lambda: rbs.Retroreflector.from_lens([replace(FRONT, curvature_radius=-0.03), BACK]), ValueError, "sign"),
        (lambda: rbs.Retroreflector.from_lens([replace(FRONT, curvature_radius=25.8), BACK]), ValueError, "in metres"),
        (lambda: rbs.Retroreflector.from_lens([FRONT, BACK], defocus=0.3), ValueError, "in metres"),
        (lambda: rbs.Retroreflector.ball(5 * mm, 1.5), ValueError, "defocus=0"),
        (lambda: rbs.Retroreflector.from_optiland("lens.zmx", 1e-6), TypeError, "load_zemax_file"),
        (lambda: rbs.Surface(12 * mm, 10 * mm), ValueError, "larger than the sphere"),
        (lambda: rbs.Surface(11.4, 25.8), UnitError, r"11.4 \* mm"),
        (lambda: rbs.Surface(11.4 * mm, thickness=5.3), UnitError, r"5.3 \* mm"),
        (lambda: rbs.Surface(11.4 * mm, index=0.5), ValueError, "index"),
        (lambda: rbs.Surface(11.4 * mm, index="N-BK7"), TypeError, "index must be a refractive index.*maker's data"),
    ],
)
def test_a_prescription_that_cannot_work_is_refused(make, error, words):
    with pytest.raises(error, match=words):
        make()


def small_link(transmission=1.0):
    lens = [rbs.Surface(2.5 * mm, 10 * mm, 2 * mm, 1.5), rbs.Surface(2.5 * mm)]
    front, back = rbs.Retroreflector.ball(5 * mm).surfaces
    receiver = rbs.Retroreflector([replace(front, transmission=transmission), back])
    return rbs.Link(
        rbs.Retroreflector.from_lens(lens, 30 * um), receiver, rbs.GainMedium(1 * mm), rbs.Pose(x=0.05, z=2)
    )


def test_a_coating_costs_watts_as_a_loss_before_the_output_coupler_does():
    """Two crossings of 0.95 load the cavity as an output coupler of 0.7 × 0.95² does, but less light leaves."""
    coated, bare = rbs.lase(small_link(0.95)), rbs.lase(small_link(), output_reflectivity=0.7 * 0.95**2)
    assert coated.threshold == pytest.approx(bare.threshold, rel=1e-3)
    assert coated.output_power == pytest.approx(bare.output_power * 0.95 * 0.3 / (1 - 0.7 * 0.95**2), rel=0.02)


def test_the_grids_serve_small_real_lenses():
    link, poses = small_link(0.95), {"x": [0, 0.05, 0.1], "y": [0, -0.03, 0.02], "tilt_x": [0, 0.4, 0.8]}
    plan = PosePlan([link], None, GRIDS, accuracy=3e-3)
    found = plan(poses_from(link, {name: np.array(values, float) for name, values in poses.items()}))
    links = [
        replace(link, pose=rbs.Pose(x=x, y=y, z=2, tilt_x=tilt)) for x, y, tilt in zip(*poses.values(), strict=True)
    ]
    assert not found.unsolved.any()
    assert found.gamma == pytest.approx([rbs.solve(one).gamma for one in links], abs=3e-3)


def test_the_output_coupler_gets_all_the_rays_that_reach_it():
    """At 50°, a ball's front face ends at a rim that cuts off one side of the beam. The reference counts plain rays."""
    radius, angle = 10 * mm, np.radians(50)
    ball = rbs.Retroreflector.ball(radius, 1.5, defocus=0)
    end = EyeEnd(model := model_of(ball), 1064e-9, model.at((np.sin(angle), 0.0), turned=True))
    lattice = Lattice(160, 0.14 * mm)

    # The heights across the beam, the point on the sphere in the ball's own axes, and the refracted ray's exit.
    t, s = np.meshgrid(*[np.linspace(-radius, radius, 800)] * 2)
    direction, across = np.array([np.sin(angle), 0, np.cos(angle)]), np.array([np.cos(angle), 0, -np.sin(angle)])
    is_hit = np.hypot(t, s) < radius
    cosine = np.sqrt(1 - (t[is_hit] ** 2 + s[is_hit] ** 2) / radius**2)[:, None]
    normal = (t[is_hit, None] * across + s[is_hit, None] * [0, 1, 0]) / radius - cosine * direction
    inner_cosine = np.sqrt(1 - (1 - cosine**2) / 1.5**2)
    inside = direction / 1.5 + (cosine / 1.5 - inner_cosine) * normal
    exit_point = normal + 2 * inner_cosine * inside
    least_depth = np.sqrt(1 - (ball.surfaces[0].radius / radius) ** 2)
    share = np.sum((normal[:, 2] < -least_depth) & (exit_point[:, 2] > least_depth)) / t.size
    assert end.coupler_weights(lattice).sum() * lattice.pitch**2 == pytest.approx(share * 4 * radius**2, rel=0.01)
