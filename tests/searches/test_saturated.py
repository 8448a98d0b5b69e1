from dataclasses import replace

import pytest

import fastrbs as rbs
from fastrbs.sweeps import lasers
from fastrbs.units import deg
from tests.reference.cases import paper_link

LINK = paper_link()
SATURATED = {"laser": "saturated", "accuracy": 0.05}
# The far pose has the lower gamma, but it returns light from more of the medium.
POSES = [rbs.Pose(z=2.5), rbs.Pose(x=0.12, z=1.0)]


@pytest.fixture
def pumps(monkeypatch, limits):
    """The pump of each steady state that is asked for."""
    asked, lase, limits.cores = [], lasers.find_steady_state, 1

    def noted(link, room, pump_power, *rest):
        asked.append(pump_power)
        return lase(link, room, pump_power, *rest)

    monkeypatch.setattr(lasers, "find_steady_state", noted)
    return asked


def test_the_required_pump_gives_the_target_in_true_watts():
    pump = rbs.required_pump(LINK, charging_power=8, load_resistance="matched", **SATURATED)
    assert 8 <= rbs.lase(LINK, pump, accuracy=0.05, load_resistance="matched").charging_power < 8.4
    assert pump > 1.5 * rbs.required_pump(LINK, charging_power=8, load_resistance="matched")


def test_the_worst_pose_is_that_of_least_output_and_the_panel_shares_its_steady_state(pumps):
    beams = [rbs.lase(replace(LINK, pose=pose), accuracy=0.05) for pose in POSES]
    assert beams[0].gamma < beams[1].gamma
    assert beams[0].output_power > beams[1].output_power
    best = rbs.optimize(LINK, "load_resistance", poses=POSES, **SATURATED)
    assert (best.pose, best.output_power, pumps) == (POSES[1], beams[1].output_power, [200, 200])
    assert "formula" not in str(best)
    assert rbs.trade_off(LINK, [0.01], poses=POSES, **SATURATED).output_power == beams[1].output_power


def test_a_limit_in_true_watts():
    link = paper_link(tilt_x=7 * deg)
    limit = rbs.working_limit(link, "tilt_x", charging_power=2, **SATURATED)
    assert 2 <= rbs.lase(paper_link(tilt_x=limit), accuracy=0.05).charging_power < 2.2


def test_a_limit_with_no_target_needs_only_thresholds(pumps):
    link = paper_link(tilt_x=9 * deg)
    limit = rbs.working_limit(link, "tilt_x", **SATURATED)
    assert limit == pytest.approx(rbs.working_limit(link, "tilt_x"), rel=2e-3)
    assert set(pumps) == {0}
