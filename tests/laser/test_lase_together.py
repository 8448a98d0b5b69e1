"""Several paths and several receivers that share one gain medium."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.errors import FastrbsWarning, LimitError
from fastrbs.laser.laser import Laser
from fastrbs.laser.levels import from_noise
from fastrbs.laser.work import Work
from fastrbs.units import deg, mm
from tests.reference.cases import FOLDER, paper_link, rows

CASES = json.loads((FOLDER / "sharing.json").read_text())
SMALL = paper_link(1 * mm, 1)


def links_of(case):
    return [
        paper_link(
            x=one["x_m"], y=one["y_m"], z=one["z_m"], tilt_x=one["tilt_x_deg"] * deg, tilt_y=one["tilt_y_deg"] * deg
        )
        for one in case["receivers"]
    ]


def together(case):
    reflectivities = [one["output_reflectivity"] for one in case["receivers"]]
    return rbs.lase_together(links_of(case), case["pump_power_w"], reflectivities)


def outputs(beams):
    return np.array([beam.output_power for beam in beams])


def wall(x, reflectance=0.98):
    return rbs.Reflector((x, 0, 1), (-1, 0, 0), reflectance)


@pytest.mark.parametrize("case", CASES[1:])
def test_each_receivers_share(case):
    beams, expected = together(case), np.array([one["output_power_w"] for one in case["receivers"]])
    assert outputs(beams) == pytest.approx(expected, abs=0.04 * expected.sum())
    assert all(beam.converged and beam.error < 0.1 * expected.sum() for beam in beams)
    extracted = sum(beam.extracted_power for beam in beams)
    assert sum(beam.account.total for beam in beams) == pytest.approx(extracted, rel=0.01)
    assert extracted < 0.72 * case["pump_power_w"]
    for beam, watts in zip(beams, expected, strict=True):
        if watts == 0:
            assert beam.output_power == beam.charging_power == 0
            assert "has taken the gain" in beam.reason and f"{beam.threshold:.4g} W" in beam.reason


def test_equal_beams_have_a_known_sum_and_an_undetermined_split():
    beams, expected = together(CASES[0]), np.array([one["output_power_w"] for one in CASES[0]["receivers"]])
    assert outputs(beams).sum() == pytest.approx(expected.sum(), rel=0.01)
    assert all(beam.error > abs(beam.output_power - watts) for beam, watts in zip(beams, expected, strict=True))
    assert all(beam.error < 0.5 * expected.sum() for beam in beams)
    assert beams[0].round_trips < 1000


@pytest.mark.parametrize("row", rows("paths"), ids=lambda row: str(row["mirror_x_m"]))
def test_direct_and_mirror_paths_lase_together(row):
    room = rbs.Room({"wall": wall(row["mirror_x_m"], row["reflectance"])})
    beam, total = (
        rbs.lase(paper_link(x=row["x_m"], tilt_y=row["tilt_y_deg"] * deg), room=room),
        row["direct_w"] + row["mirror_w"],
    )
    assert beam.paths == pytest.approx({"direct": row["direct_w"], "wall": row["mirror_w"]}, abs=0.04 * total)
    assert beam.output_power == pytest.approx(sum(beam.paths.values()))
    assert beam.path == max(beam.paths, key=beam.paths.get)
    assert beam.error <= 0.01 * beam.output_power
    assert beam.account.total == pytest.approx(beam.extracted_power, rel=0.01)
    for plane, power in (
        ("gain", beam.circulating_power),
        ("l2", beam.output_power / 0.3),
        ("m2", beam.output_power / 0.3),
    ):
        found = beam.irradiance(plane)
        assert float(found.sum() * (found.x[1] - found.x[0]) ** 2) == pytest.approx(power, rel=1e-3)


def test_obstacle_on_the_weaker_path_absorbs_its_light():
    finger = rbs.Rod((0.02, 9.9 * mm, 0.5), (0.03, 9.9 * mm, 0.5), 8 * mm)
    beam = rbs.lase(paper_link(), room=rbs.Room({"wall": wall(0.04)}, [finger]))
    assert beam.path == "direct" and beam.paths["wall"] > 1
    assert beam.absorbed_power[0] > 0.01 and beam.peak_irradiance(1 * mm)[0] > 0


def test_one_link_is_lase_and_the_order_does_not_matter():
    (alone,) = rbs.lase_together([SMALL], 50)
    assert (alone.output_power, alone.error) == (rbs.lase(SMALL, 50).output_power, rbs.lase(SMALL, 50).error)
    other = replace(SMALL, receiver=rbs.CatsEye(1.5 * mm, 12 * mm, lens="ideal"), pose=rbs.Pose(y=0.09, z=0.9))
    forward, backward = (
        rbs.lase_together([SMALL, other], 80, [0.7, 0.8]),
        rbs.lase_together([other, SMALL], 80, [0.8, 0.7]),
    )
    assert outputs(forward).tolist() == outputs(backward)[::-1].tolist()


def test_eight_receivers_take_no_more_than_the_medium_stores():
    angles = np.arange(8) * np.pi / 4
    links = [replace(SMALL, pose=rbs.Pose(x=0.1 * np.cos(a), y=0.1 * np.sin(a), z=0.8 + 0.01 * a)) for a in angles]
    beams = rbs.lase_together(links, 100, accuracy=0.02)
    assert np.count_nonzero(outputs(beams)) > 1
    assert max(rbs.lase(link, 100).output_power for link in links[:2]) < 1.02 * outputs(beams).sum()
    assert sum(beam.account.total for beam in beams) < 72


def test_dark_and_weak_receivers_change_nothing():
    dark, weak = replace(SMALL, pose=rbs.Pose(x=0.5, z=1)), replace(SMALL, pose=rbs.Pose(x=0.1, z=6))
    lit, *others = rbs.lase_together([SMALL, dark, weak], 50)
    assert (lit.output_power, lit.round_trips) == (rbs.lase(SMALL, 50).output_power, rbs.lase(SMALL, 50).round_trips)
    assert ["field of view" in others[0].reason, "below the threshold" in others[1].reason] == [True, True]


def test_each_receiver_takes_its_best_mount_and_mounts_do_not_compete():
    mounts = {"left": rbs.Mount(), "right": rbs.Mount(position=(1, 0, 0))}
    beams = rbs.lase_together([SMALL, replace(SMALL, pose=rbs.Pose(x=1, z=1))], 50, room=rbs.Room(mounts=mounts))
    assert [beam.mount for beam in beams] == ["left", "right"]
    assert outputs(beams) == pytest.approx(rbs.lase(SMALL, 50).output_power)


def test_receiver_in_anothers_beam_is_warned_of():
    with pytest.warns(FastrbsWarning, match=r"links\[1\] stands in the beam of links\[0\]"):
        rbs.lase_together([SMALL, replace(SMALL, pose=rbs.Pose(z=0.9))], 50, [0.7, 0.05])


@pytest.mark.parametrize(
    ("links", "arguments", "error", "named"),
    [
        ([], {}, ValueError, "empty"),
        (SMALL, {}, TypeError, "links"),
        ([SMALL, 3], {}, TypeError, r"links\[1\]"),
        ([SMALL, replace(SMALL, gain=rbs.GainMedium(2 * mm))], {}, ValueError, r"links\[1\].gain differs"),
        ([SMALL, replace(SMALL, pose=rbs.Pose(x=1 * mm, z=1))], {}, ValueError, "overlap"),
        ([SMALL], {"output_reflectivity": [0.7, 0.8]}, ValueError, "2 values for 1 links"),
        ([SMALL] * 65, {}, LimitError, "over the limit of 64"),
    ],
)
def test_bad_input_is_named(links, arguments, error, named):
    with pytest.raises(error, match=named):
        rbs.lase_together(links, **arguments)


def test_a_steered_mirror_serves_one_receiver():
    relay = rbs.Reflector(point=(0.25, 0, 2.0), normal=(-1, 0, -1), radius=20 * mm, steering=15 * deg)
    room = rbs.Room({"relay": relay})
    near = replace(paper_link(), pose=rbs.Pose(x=-0.15, z=1.95, facing=(0.4, 0, 0.05)))
    far = replace(paper_link(), pose=rbs.Pose(x=-0.25, z=2.05, facing=(0.5, 0, -0.05)))
    alone = [rbs.lase(link, room=room, accuracy=0.03) for link in (near, far)]
    assert all(beam.path == "relay" and beam.output_power > 1 for beam in alone)
    winner = int(np.argmin([beam.threshold for beam in alone]))
    beams = rbs.lase_together([near, far], room=room, accuracy=0.03)
    assert beams[winner].output_power == alone[winner].output_power
    assert beams[1 - winner].output_power == 0 and "turned to another receiver" in beams[1 - winner].reason


def test_slips_between_one_link_and_several_name_the_remedy():
    with pytest.raises(TypeError, match="use lase_together"):
        rbs.lase([SMALL, SMALL])
    with pytest.raises(TypeError, match="links must be a list"):
        rbs.lase_together(SMALL, SMALL)
    with pytest.raises(TypeError, match="share one pump"):
        rbs.lase_together([SMALL], [200, 200])


def test_a_beam_with_no_output_keeps_its_light_and_its_dose():
    closed = replace(paper_link(), obstacles=[rbs.Ball((11.5 * mm, 0, 1), 10 * mm)])
    alone = rbs.lase(closed, 200, 1.0, accuracy=0.05)
    bright, dark = rbs.lase_together([closed, paper_link(x=0.2)], 200, [1.0, 0.7], accuracy=0.05)
    assert bright.absorbed_power[0] == pytest.approx(alone.absorbed_power[0], rel=0.2) and alone.absorbed_power[0] > 1
    assert bright.circulating_power == pytest.approx(alone.circulating_power, rel=0.05)
    assert "has taken the gain" in dark.reason


def test_a_beam_that_is_sure_to_lose_is_followed_until_it_has():
    winner, loser = rbs.lase_together([paper_link(x=-0.1), paper_link(x=0.2, z=3)], accuracy=0.05)
    assert winner.output_power == pytest.approx(rbs.lase(paper_link(x=-0.1)).output_power, rel=0.03)
    allowed = 0.05 * winner.output_power
    assert winner.error < 2 * allowed and loser.output_power < allowed


def test_a_beam_that_loses_for_a_long_time_stays_in_range_and_is_still_seen_to_die():
    """Left alone, its power would fall below the smallest number of single precision."""
    lasers = [Laser.along(SMALL, reflectivity, 0.01) for reflectivity in (0.95, 0.3)]
    march = from_noise(lasers, 100, 20, [laser.first_level() for laser in lasers])
    with Work(0.01) as work:
        march.advance(150, work)
        interval = march.measure(20, work)
    winner, loser = (interval.competition.growths[interval.owners == index][0] for index in (0, 1))
    assert 0 < interval.on_couplers[1] < 1e-9 * interval.on_couplers[0]
    assert loser - winner == pytest.approx(np.log(0.3 / 0.95), rel=0.1)
