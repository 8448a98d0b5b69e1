"""Links with a crystal, a medium off the pupil, coatings, and surfaces that are out of line."""

import math
from dataclasses import replace

import pytest

import fastrbs as rbs
from fastrbs.errors import SamplingWarning
from fastrbs.units import deg, mm, mrad
from tests.reference.cases import paper_link
from tests.reference.hardware import LINKS, eye_named

SINGLET = eye_named("singlet")
LINK = rbs.Link(SINGLET, SINGLET, rbs.GainMedium(1.2 * mm), rbs.Pose(z=2.5))


@pytest.mark.parametrize(("link", "row"), LINKS, ids=range(len(LINKS)))
def test_gamma_and_the_output_are_those_of_the_reference(link, row):
    beam = rbs.lase(link, row["pump_power_w"], row["output_reflectivity"], accuracy=0.02)
    assert beam.gamma == pytest.approx(row["gamma"], abs=2e-3)
    assert beam.output_power == pytest.approx(row["output_power_w"], rel=0.02)
    assert beam.account.total == pytest.approx(beam.extracted_power, rel=0.02)


@pytest.mark.parametrize("pump_radius", [None, 0.8 * mm])
def test_a_crystal_on_the_axis_is_a_sheet(pump_radius):
    sheet = replace(LINK, gain=replace(LINK.gain, pump_radius=pump_radius))
    crystal = replace(sheet, gain=replace(sheet.gain, length=8 * mm, index=2.16, pump_absorption=0.5 / mm))
    first, second = rbs.lase(sheet, 60), rbs.lase(crystal, 60)
    assert (second.gamma, second.threshold, second.output_power) == pytest.approx(
        (first.gamma, first.threshold, first.output_power), rel=1e-4
    )


def test_a_tilted_mirror_acts_as_a_displaced_medium():
    """The chief ray moves by the focal length times the tilt, towards the side to which the mirror turns."""
    shift = SINGLET.focal_length * 4 * mrad
    tilted = replace(LINK, transmitter=eye_named("singlet", {2: (0, 0, 4, 0)}))
    displaced = replace(LINK, gain=replace(LINK.gain, position=(0, shift, 0)))
    restored = replace(tilted, gain=replace(LINK.gain, position=(0, -shift, 0)))
    aligned, *others = (rbs.lase(link, 100) for link in (LINK, tilted, displaced, restored))
    assert [beam.gamma for beam in others[1:]] == pytest.approx([others[0].gamma, aligned.gamma], abs=3e-3)
    assert [beam.output_power for beam in others[1:]] == pytest.approx(
        [others[0].output_power, aligned.output_power], rel=0.02
    )
    assert others[0].gamma < aligned.gamma - 0.02


@pytest.mark.parametrize("optics", [[], [rbs.Gap(40 * mm), rbs.Aperture(8 * mm)]], ids=["bare", "behind a stop"])
def test_a_medium_on_the_oblique_beam_only_shortens_the_room(optics):
    """An ideal eye in focus images the medium 2z away. Alone, that is a link whose mirror is z behind its medium."""
    eye, z, slope = rbs.CatsEye(10 * mm, 50 * mm, lens="ideal"), 30 * mm, 0.02
    gain = rbs.GainMedium(0.6 * mm, position=(slope * z, 0, z))
    pose = rbs.Pose(x=slope * 0.5, z=0.5)
    link = rbs.Link(eye, replace(eye, defocus=(50 * mm) ** 2 / 4), gain, pose, transmitter_optics=optics)
    mirrors = rbs.Mirror(10 * mm), rbs.Mirror(10 * mm, 4.0)
    resonator = rbs.Resonator(mirrors, 0.5, gain=replace(gain, position=(0, 0, z)))
    # The receiver flips the light too, which changes nothing for a round mode.
    assert rbs.solve(link).gamma == pytest.approx(rbs.solve(resonator).gamma, abs=1.5e-3)
    assert rbs.solve(link).field(35 * mm).centroid == pytest.approx((slope * 35 * mm, 0), abs=0.01 * mm)


def test_a_crystal_shortens_the_gap_to_a_lens():
    eye, lens = rbs.CatsEye(3 * mm, 20 * mm, lens="ideal"), rbs.Lens(50 * mm, 5 * mm)
    crystal = rbs.GainMedium(1 * mm, length=10 * mm, index=2.0)
    link = rbs.Link(eye, eye, crystal, rbs.Pose(z=1.0), transmitter_optics=[rbs.Gap(55 * mm), lens])
    sheet = rbs.Link(eye, eye, rbs.GainMedium(1 * mm), rbs.Pose(z=0.995), transmitter_optics=[rbs.Gap(50 * mm), lens])
    assert rbs.stability(link).g2 == pytest.approx(rbs.stability(sheet).g2, abs=1e-9)


def test_the_field_of_view_ends_where_the_beam_leaves_the_crystal():
    eye = rbs.CatsEye(12 * mm, 30 * mm, lens="ideal")
    link = rbs.Link(eye, eye, rbs.GainMedium(1 * mm, position=(0.5 * mm, 0, 20 * mm)), rbs.Pose(x=-0.1, z=2))
    mode = rbs.solve(link)
    assert mode.gamma == mode.round_trips == 0
    assert mode.reason == f"outside the transmitter's field of view (2.9° > {math.degrees(0.5 / 20):.3g}°)"
    assert rbs.stability(link).reason == mode.reason
    assert rbs.solve(replace(link, pose=rbs.Pose(x=0.1, z=2))).gamma > 0.1
    beside = replace(link, gain=replace(link.gain, position=(2 * mm, 0, 20 * mm)))  # it is dark on the axis
    assert rbs.solve(beside).reason == "outside the transmitter's field of view"
    assert rbs.solve(replace(beside, pose=rbs.Pose(x=0.2, z=2))).gamma > 0.5


def test_a_wall_mirror_shows_the_image_of_a_receiver_that_is_out_of_line():
    def receiver(sign):  # an image in x reverses shifts along x and turns about y
        return eye_named("singlet", {0: (sign * 0.3, 0.2, 8, sign * 15), 2: (0, 0, -10, sign * 20)})

    pose, wall = rbs.Pose(x=0.02, y=0.05, z=2.5, tilt_x=1 * deg), rbs.Reflector((0.06, 0, 1), (-1, 0, 0))
    bounced = replace(LINK, receiver=receiver(1), pose=pose, reflector=wall)
    image, wrong = (replace(LINK, receiver=receiver(sign), pose=replace(pose, x=0.1)) for sign in (-1, 1))
    assert rbs.solve(bounced).gamma == pytest.approx(rbs.solve(image).gamma, abs=2e-4)
    assert abs(rbs.solve(wrong).gamma - rbs.solve(image).gamma) > 2e-3
    assert rbs.stability(bounced).tangential[:2] == pytest.approx(rbs.stability(image).tangential[:2])


def test_coatings_weaken_the_round_trip_and_have_their_own_name():
    optics = [rbs.Gap(20 * mm), rbs.Lens(20.0, 4 * mm)]
    clear = replace(paper_link(1 * mm, z=0.5), receiver_optics=optics)
    coated = replace(
        clear,
        transmitter=replace(clear.transmitter, transmission=0.99),
        receiver_optics=[optics[0], replace(optics[1], transmission=0.97)],
    )
    beam = rbs.lase(coated, 60, accuracy=0.03)
    assert beam.gamma == pytest.approx(0.99 * 0.97 * rbs.solve(clear).gamma, abs=1e-6)
    arriving = beam.output_power / 0.3
    assert beam.account.coatings == pytest.approx(arriving * (0.03 / 0.97 + 0.7 * 0.03 + 0.8 * 0.02), rel=0.1)
    assert beam.account.total == pytest.approx(beam.extracted_power, rel=0.02)


def test_beams_that_part_in_a_thick_crystal_get_a_warning():
    link = replace(paper_link(1 * mm, z=0.5), gain=rbs.GainMedium(1 * mm, length=8 * mm, index=1.5))
    links = [replace(link, pose=rbs.Pose(x=x, z=0.5)) for x in (0.0, 0.03)]
    with pytest.warns(SamplingWarning, match="overlap only in part of the crystal"):
        beams = rbs.lase_together(links, 100, accuracy=0.05)
    assert beams[0].error > 0.05 * beams[0].output_power
