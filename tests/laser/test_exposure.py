"""No exposure may be too low: the light behind mirrors and ends, far from the axis, and of several beams."""

import math
from dataclasses import replace

import pytest

import fastrbs as rbs
from fastrbs.errors import SamplingWarning
from fastrbs.units import mm
from tests.reference.cases import paper_link

EYE = rbs.CatsEye(1 * mm, 10 * mm)
PUPIL_AREA = math.pi * (3.5 * mm) ** 2


def test_a_head_behind_a_mirror_takes_the_light_that_misses_it():
    mirror = rbs.Reflector(
        (0, -0.02 + 0.5 * mm, 0.35), (1, 0, -1), size=(0.04, 0.04)
    )  # its edge is 0.5 mm off the axis
    link = rbs.Link(EYE, EYE, rbs.GainMedium(1 * mm), rbs.Pose(x=0.35, z=0.35, facing=(-1, 0, 0)), reflector=mirror)
    heads = [rbs.Ball((0, 0, 0.6), 0.1), rbs.Ball((-0.25, 0, 0.35), 0.1)]  # on the lines of the two legs
    clear, beam = (rbs.lase(one, 40, accuracy=0.03) for one in (link, replace(link, obstacles=heads)))
    assert beam.output_power == clear.output_power
    assert beam.absorbed_power.sum() == pytest.approx(clear.account.reflector, rel=0.02)
    assert beam.absorbed_power.min() > 0.5 and beam.account.reflector < 0.02 * clear.account.reflector
    assert beam.peak_irradiance(7 * mm) * PUPIL_AREA == pytest.approx(beam.absorbed_power, rel=0.05)
    assert beam.account.total == pytest.approx(beam.extracted_power, rel=0.01)


@pytest.mark.parametrize("x", [0, 0.05], ids=["aligned", "oblique"])
def test_bodies_behind_the_ends_take_the_light_that_passes_their_rims(x):
    """The wall behind the receiver shades the ball behind it."""
    eye = replace(EYE, lens="ideal")
    link = rbs.Link(eye, eye, rbs.GainMedium(1 * mm), rbs.Pose(x=x, z=1.0))
    bodies = [rbs.Reflector((0, 0, 9.0), (0, 0, 1)), rbs.Ball((-0.3 * x, 0, -0.3), 0.1), rbs.Ball((10 * x, 0, 10), 0.1)]
    clear, beam = (rbs.lase(one, 60, accuracy=0.03) for one in (link, replace(link, obstacles=bodies)))
    missing_receiver = clear.circulating_power - clear.output_power / 0.3
    assert beam.absorbed_power[[0, 2]] == pytest.approx([missing_receiver, 0], rel=0.1)
    assert 0.1 * clear.account.diffraction < beam.absorbed_power[1] < clear.account.diffraction - missing_receiver
    assert beam.account.diffraction == pytest.approx(clear.account.diffraction - beam.absorbed_power.sum())


def test_a_hard_rim_lights_a_body_beyond_the_angles_of_any_grid():
    """A disc of radius a with the intensity I at its rim sends a I λ z / πr of its power beyond the radius r.

    That is the tail of Airy's pattern. The share 1 / π of it falls on a half-plane whose edge is at r.
    """
    eye = rbs.CatsEye(3 * mm, 40 * mm, lens="ideal", defocus=0.3 * mm)
    panel = rbs.Reflector((0.5 + 15 * mm, 0, 0.5), (0, 0, 1), size=(1, 1))  # its edge is at 30 mrad
    beam = rbs.lase(rbs.Link(eye, eye, rbs.GainMedium(1 * mm), rbs.Pose(z=2.0), obstacles=[panel]), 40, accuracy=0.003)
    at_the_rim = float(beam.irradiance("gain").interp(x=0.9 * mm, y=0))
    expected = 1 * mm * at_the_rim * 1064e-9 * 0.5 / (math.pi * 15 * mm) * (1 / math.pi)
    assert sum(face.power for face in beam._faces if face.side == 0) == pytest.approx(expected, rel=0.3)


def test_beams_that_travel_the_same_way_are_added_whichever_end_sent_them():
    mirror = rbs.Reflector((0, 0, 0.35), (0, 0, 1))
    finger = rbs.Rod((-0.02, 8.7 * mm, 0.342), (0.02, 8.7 * mm, 0.342), 8 * mm)  # it lies on the mirror
    pose = rbs.Pose(x=0.01, z=0.0, facing=(-0.01, 0, 0.7))
    beam = rbs.lase(
        rbs.Link(EYE, EYE, rbs.GainMedium(1 * mm), pose, reflector=mirror, obstacles=[finger]), 40, 0.95, accuracy=0.03
    )
    towards_the_mirror = sum(face.power for face in beam._faces if face.site.direction[2] > 0)
    assert 0.85 * beam.absorbed_power[0] < towards_the_mirror < 0.95 * beam.absorbed_power[0]
    assert beam.peak_irradiance(7 * mm) * PUPIL_AREA == pytest.approx([towards_the_mirror], rel=0.03)


def test_another_mount_never_lowers_the_exposure():
    link = rbs.Link(EYE, EYE, rbs.GainMedium(1 * mm, lifetime=5e-6), rbs.Pose(z=0.7, facing=(0.005, 0, -1)))
    finger = rbs.Rod((-8.5 * mm, -0.05, 0.2), (-8.5 * mm, 0.05, 0.2), 8 * mm)
    first, second = rbs.Mount(), rbs.Mount((0.01, 0, -0.05), aim=(-0.01, 0, 0.75))
    one, both = (rbs.Room(obstacles=[finger], mounts=mounts) for mounts in ([first], [first, second]))
    alone, beam = (rbs.lase(link, 40, room=room, accuracy=0.03) for room in (one, both))
    assert beam.mount == "mount 1" and alone.exposure_ratio("eye", 10) > 1000
    assert alone.peak_irradiance(1 * mm) <= beam.peak_irradiance(1 * mm) < 1.01 * alone.peak_irradiance(1 * mm)
    assert beam.peak_irradiance_error(1 * mm) == pytest.approx(alone.peak_irradiance_error(1 * mm), rel=0.1)
    run = rbs.transient(link, 2e-6, 40, room=both, accuracy=0.5)
    assert run.mount == "mount 1"
    assert run.exposure_ratio("eye") == pytest.approx(alone.exposure_ratio("eye", 2e-6), rel=0.15)


def test_the_beams_of_other_receivers_count_too():
    """The finger cuts into the first receiver's beam only, and the second link lists another body before it."""
    finger = rbs.Rod((-0.05, 9.5 * mm, 0.9), (0.004, 9.5 * mm, 0.9), 8 * mm)
    links = [paper_link(1 * mm, 1), replace(paper_link(1 * mm, 1, x=0.06), obstacles=[rbs.Ball((0, 1, 0), 0.1)])]
    first, second = rbs.lase_together(links, 80, room=rbs.Room(obstacles=[finger]), accuracy=0.05)
    assert first.absorbed_power[0] > 0 == second.absorbed_power[1]
    assert second.peak_irradiance(1 * mm) == pytest.approx([0, first.peak_irradiance(1 * mm)[0]])


def test_a_body_inside_a_telescope_gets_a_warning():
    telescope = [rbs.Gap(25 * mm), rbs.Lens(25 * mm, 3 * mm), rbs.Gap(75 * mm), rbs.Lens(50 * mm, 3 * mm)]
    link = replace(paper_link(1 * mm, 1), transmitter_optics=telescope, obstacles=[rbs.Ball((4 * mm, 0, 0.05), 3 * mm)])
    for call in (lambda: rbs.lase(link, 0), lambda: rbs.transient(link, 1e-6, 0)):
        with pytest.warns(SamplingWarning, match="obstacle 0 stands among the lenses"):
            call()
