"""Where the power goes: the account, the irradiances, and rooms."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.accuracy.lasing_links import intruded_link
from fastrbs.errors import UnitError
from fastrbs.optics.layout import lay_out
from fastrbs.units import deg, mm
from tests.reference.cases import edge_rod, paper_link, rows

SMALL = paper_link(1 * mm, 1)
WALL = rbs.Reflector((0.03, 0, 0.5), (-1, 0, 0), reflectance=0.9)
FAR_OFF = rbs.Ball((0, 0.5, 0.5), 0.1)


def watts(irradiance):
    return float(irradiance.sum() * (irradiance.x[1] - irradiance.x[0]) ** 2)


# The table was made with a short running mean. A simulation in real time absorbs these watts, by the edge's place.
ABSORBED_IN_REAL_TIME = {1.5: 4.3, 1.0: 8.9}


@pytest.mark.parametrize("row", rows("intrusion"), ids=lambda row: str(row["edge_mm"]))
def test_intrusion(row):
    """The reference's absorbed power is good to 10%. Two modes beat slowly, so ours varies by 4% with rounding."""
    beam, absorbed = rbs.lase(intruded_link(row["edge_mm"] * mm)), ABSORBED_IN_REAL_TIME[row["edge_mm"]]
    assert beam.output_power == pytest.approx(row["output_power_w"], rel=0.02)
    assert beam.absorbed_power == pytest.approx([absorbed], rel=0.1)
    assert abs(beam.absorbed_power - absorbed) < 2 * beam.absorbed_power_error < absorbed
    assert 0 < beam.peak_irradiance_error(1 * mm) < 0.5 * beam.peak_irradiance(1 * mm)
    assert beam.account.total == pytest.approx(beam.extracted_power, rel=0.01)
    on_body = beam.irradiance(0)
    assert watts(on_body) == pytest.approx(beam.absorbed_power[0])
    assert watts(on_body.where(on_body.x < (row["edge_mm"] - 0.2) * mm)) < 0.02 * beam.absorbed_power[0]


def test_each_term_at_low_loss_is_its_share_of_the_circulating_power():
    eye = rbs.CatsEye(1 * mm, 20 * mm, lens="ideal", defocus=0.1 * mm)
    mirror = rbs.Reflector((0.004, 0, 0), (1, 0, 0), 0.995)
    link = rbs.Link(eye, eye, rbs.GainMedium(1 * mm), rbs.Pose(z=0.8), reflector=mirror, attenuation=0.005)
    beam = rbs.lase(link, 1.1 * rbs.lase(link, 0, 0.99).threshold, 0.99)
    gamma = beam.gamma / (0.995 * math.exp(-0.005 * 0.8))
    shares = {"output": 0.01, "medium": 2 * 0.01, "reflector": 2 * 0.005, "air": 2 * 0.004, "diffraction": 1 - gamma**2}
    for name, share in shares.items():
        assert getattr(beam.account, name) == pytest.approx(share * beam.circulating_power, rel=0.1), name


def test_planes_hold_their_watts_and_one_weak_mode_is_the_passive_one():
    link = paper_link(1 * mm, 1, x=0.06, tilt_x=4 * deg)
    mode = rbs.solve(link)
    beam = rbs.lase(link, 1.02 * rbs.lase(link, 0).threshold)
    assert watts(beam.irradiance("gain")) == pytest.approx(beam.circulating_power)
    assert 0.3 * watts(beam.irradiance("m2")) == pytest.approx(beam.output_power)
    assert watts(beam.irradiance("m1")) == pytest.approx(watts(beam.irradiance("l1")), rel=0.01)
    for plane in ("gain", "l2"):
        field, found = mode.field(plane), beam.irradiance(plane)
        assert (found.dims, found.attrs["units"]) == (("y", "x"), "W/m²")
        lit = field.intensity > 0.3 * field.intensity.max()
        on_fields_grid = found.interp(x=field.x, y=field.y).values[lit] / beam.circulating_power
        assert np.median(on_fields_grid / field.intensity[lit]) == pytest.approx(1, abs=0.05), plane


def test_speck_takes_the_irradiance_of_the_beam_where_it_is():
    eye, radius = rbs.CatsEye(2 * mm, 20 * mm, lens="ideal", defocus=0.2 * mm), 0.03 * mm
    gain = rbs.GainMedium(2 * mm, pump_radius=0.4 * mm)
    position = np.array([0.012, -0.009, 0.8])
    link = rbs.Link(eye, eye, gain, rbs.Pose(x=position[0], y=position[1], z=position[2]))
    waist = rbs.stability(link).radius_at_gain * math.sqrt((1 + math.sqrt(rbs.stability(link).g1g2)) / 2)
    beam = rbs.lase(replace(link, obstacles=[FAR_OFF, rbs.Ball(position / 2, radius)]), 4, 0.9, accuracy=0.03)
    on_each_face = 2 * beam.circulating_power * (radius / waist) ** 2
    assert beam.absorbed_power == pytest.approx([0, 2 * on_each_face], rel=0.1)
    assert watts(beam.irradiance(1, "transmitter")) == pytest.approx(on_each_face, rel=0.1)
    assert not beam.irradiance(0).any()
    for diameter in (1 * mm, 0.2):
        assert beam.peak_irradiance(diameter) == pytest.approx([0, on_each_face / (math.pi * diameter**2 / 4)], rel=0.1)


def test_stray_light_reaches_a_finger_that_gamma_does_not_feel():
    def link(edge):
        return replace(SMALL, obstacles=[rbs.Rod((edge + 8 * mm, -1, 0.99), (edge + 8 * mm, 1, 0.99), 8 * mm)])

    clipping, non_clipping = link(1.65 * mm), link(1.9 * mm)
    assert (len(lay_out(clipping, whole=True).silhouettes), len(lay_out(non_clipping, whole=True).silhouettes)) == (
        1,
        0,
    )
    nearer, further = (rbs.lase(one, 50).absorbed_power[0] for one in (clipping, non_clipping))
    assert 0.5 * nearer < further < nearer


def test_slow_beat_is_averaged_out_of_the_light_on_an_obstacle():
    # The second and third modes, one even and one odd in y, beat once in 190 round trips.
    on_rod = rbs.lase(replace(paper_link(), obstacles=[edge_rod(1 * mm)]), accuracy=0.03).irradiance(0).values
    assert abs(on_rod - on_rod[::-1]).max() < 0.1 * on_rod.max()


def test_obstacle_in_anothers_shadow_is_lit_only_from_behind():
    link = paper_link(1 * mm, 0.6)
    rods = [rbs.Rod((x, -1, z), (x, 1, z), 8 * mm) for x, z in ((8.5 * mm, 0.3), (8.7 * mm, 0.31))]
    beam = rbs.lase(replace(link, obstacles=rods), 50)
    front, behind = ([watts(beam.irradiance(index, face)) for index in (0, 1)] for face in ("transmitter", "receiver"))
    assert front[1] < 0.05 * front[0]
    assert behind[1] > 0.2 * behind[0]


def test_light_that_misses_a_small_mirror_is_the_reflectors_loss():
    mirror = replace(WALL, reflectance=1.0, size=(0.3, 1.2 * mm))
    beam = rbs.lase(replace(SMALL, reflector=mirror), 50)
    rods = [rbs.Rod((-1, side * 8.6 * mm, 0.5), (1, side * 8.6 * mm, 0.5), 8 * mm) for side in (-1, 1)]
    slit = rbs.lase(replace(paper_link(1 * mm, 1, x=0.06), obstacles=rods), 50)
    assert beam.output_power == pytest.approx(slit.output_power, rel=0.01)
    assert beam.account.reflector == pytest.approx(slit.absorbed_power.sum(), rel=0.03)


def test_room_takes_the_path_of_the_highest_output_not_the_highest_gamma():
    link = paper_link(z=2)
    mounts = {"near": rbs.Mount(position=(0.11, 0, 1)), "far": rbs.Mount()}
    room = rbs.Room(mounts=mounts)
    outputs = {name: rbs.lase(replace(link, mount=mount)).output_power for name, mount in mounts.items()}
    beam = rbs.lase(link, room=room)
    assert (room.solve(link).mount, beam.mount, beam.path) == ("near", "far", "direct")
    assert beam.output_power == outputs["far"] > outputs["near"]


def test_room_lists_the_links_obstacles_and_then_its_own():
    link = replace(SMALL, obstacles=[rbs.Ball((0, 0, 0.5), 0.01)])
    finger = rbs.Ball((0.015, 3.6 * mm, 0.75), 3 * mm)
    room = rbs.Room({"wall": WALL, "floor": rbs.Reflector((0, -1, 0), (0, 1, 0))}, [FAR_OFF, finger])
    beam = rbs.lase(link, 50, room=room)
    assert (beam.path, beam.cavity.reflector) == ("wall", WALL)
    assert (beam.absorbed_power > 0).tolist() == [False, False, True]
    assert rbs.lase(link, 5, room=room).threshold == beam.threshold
    dark = rbs.lase(link, room=rbs.Room(obstacles=[FAR_OFF]))
    assert (dark.path, dark.absorbed_power.tolist()) == ("none", [0, 0])
    assert "blocked by" in dark.reason


def test_bad_place_is_named():
    beam = rbs.lase(replace(SMALL, obstacles=[FAR_OFF]), 0)
    for arguments, named in [
        (["m3"], "where"),
        ([1], "there are 1"),
        ([0, "top"], "face"),
        (["m2", "receiver"], "face"),
    ]:
        with pytest.raises(ValueError, match=named):
            beam.irradiance(*arguments)
    with pytest.raises(UnitError, match="diameter"):
        beam.peak_irradiance(3.5)


def test_coatings_have_a_term_of_their_own_and_an_account_still_unpacks_to_six():
    def account(transmission):
        front = rbs.Surface(2 * mm, 25.8 * mm, 5.3 * mm, 1.5066, transmission=transmission)
        eye = rbs.Retroreflector.from_lens([front, rbs.Surface(2 * mm)], defocus=0.8 * mm)
        beam = rbs.lase(rbs.Link(eye, eye, rbs.GainMedium(1.5 * mm, pump_radius=0.4 * mm), rbs.Pose(z=1.0)), 2, 0.98)
        assert beam.account.total == pytest.approx(beam.extracted_power, rel=0.01)
        return beam.account, beam.circulating_power

    (clear, _), (coated, circulating) = account(1.0), account(0.997)
    assert clear.coatings == 0
    assert coated.coatings == pytest.approx(4 * 0.003 * circulating, rel=0.05)  # four crossings in a round trip
    assert coated.diffraction < 0.2 * coated.coatings
    output, obstacles, diffraction, medium, reflector, air = coated
    assert coated.total == pytest.approx(
        output + sum(obstacles) + diffraction + medium + reflector + air + coated.coatings
    )
    assert tuple(coated._asdict()) == coated._fields and "coatings=" in repr(coated)
    assert pickle.loads(pickle.dumps(coated)).coatings == coated._replace(air=1.0).coatings == coated.coatings
