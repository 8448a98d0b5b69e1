import math
from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.reference import paper_link
from fastrbs.units import deg, mm

LINK = paper_link()
FOLDED = replace(LINK, reflector=rbs.Reflector((0.05, 0, 1), (-1, 0, 0)))
POSES = [rbs.Pose(z=2), rbs.Pose(x=0.2, z=2, tilt_x=5 * deg)]


@pytest.mark.parametrize("targets", [{}, {"charging_power": 3}, {"rate": 12, "charging_power": 1}])
@pytest.mark.parametrize(
    ("link", "parameter"), [(LINK, "tilt_x"), (LINK, "x"), (LINK, "z"), (FOLDED, "reflector_distance")]
)
def test_link_works_just_inside_its_limit_and_not_beyond(link, parameter, targets):
    limit = rbs.working_limit(link, parameter, **targets)
    data = rbs.sweep(link, **{parameter: limit * np.array([0.997, 1.003])})
    works = (data.output_power > 0) & (data.charging_power >= targets.get("charging_power", 0))
    assert (works & (data.rate >= targets.get("rate", 0))).values.tolist() == [True, False]


def test_limit_downwards_and_stops():
    upwards = rbs.working_limit(LINK, "tilt_y")
    assert rbs.working_limit(LINK, "tilt_y", stop=-math.inf) == pytest.approx(-upwards, rel=1e-3)
    assert rbs.working_limit(LINK, "tilt_y", stop=2 * deg) == 2 * deg
    assert rbs.working_limit(LINK, "tilt_y", pump_power=100) < upwards
    assert rbs.working_limit(FOLDED, "x") == pytest.approx(0.05, abs=1e-6)  # the wall itself


def test_limit_for_several_poses_and_at_the_end_of_a_range():
    assert rbs.working_limit(LINK, "z", poses=POSES[1:]) == rbs.working_limit(replace(LINK, pose=POSES[1]), "z")
    assert 0.9999 < rbs.working_limit(LINK, "output_reflectivity", stop=2) <= 1


def test_gamma_below_the_accuracy_counts_as_dark():
    link = replace(paper_link(z=1), gain=rbs.GainMedium(0.5 * mm))
    far = replace(link, pose=rbs.Pose(z=rbs.working_limit(link, "z")))
    assert rbs.solve(far).gamma == pytest.approx(1e-3, rel=0.01)


def test_limit_needs_a_working_start():
    with pytest.raises(ValueError, match="does not work at its own x=0"):
        rbs.working_limit(LINK, "x", charging_power=50)


@pytest.mark.parametrize(
    ("parameter", "values"),
    [
        ("output_reflectivity", np.linspace(0.3, 0.99, 2000)),
        ("load_resistance", np.geomspace(5, 500, 2000)),
        ("mirror_distance", 10 * mm + np.linspace(-50e-6, 100e-6, 76)),
    ],
)
def test_optimum_is_at_least_the_best_of_a_fine_sweep(parameter, values):
    link = paper_link(x=0.2)
    best, curve = rbs.optimize(link, parameter), rbs.sweep(link, **{parameter: values}).charging_power
    assert best.charging_power == pytest.approx(float(curve.max()), rel=2e-4)
    assert best.value == pytest.approx(float(curve.idxmax()), abs=2 * np.diff(values).max())
    assert "W" in str(best)


def test_optimum_for_the_worst_pose():
    best = rbs.optimize(LINK, "output_reflectivity", poses=POSES, objective="output_power", pump_power=150)
    alone = rbs.optimize(replace(LINK, pose=POSES[1]), "output_reflectivity", objective="output_power", pump_power=150)
    assert best == alone


def test_other_parameters_need_bounds():
    with pytest.raises(ValueError, match="bounds"):
        rbs.optimize(LINK, "tilt_y")
    best = rbs.optimize(paper_link(x=0.3), "tilt_y", bounds=(0, 17 * deg), objective="gamma")
    assert best.gamma >= rbs.solve(paper_link(x=0.3, tilt_y=np.arctan(0.15))).gamma - 1e-4


def test_optimum_is_no_worse_than_the_link_itself():
    assert rbs.optimize(LINK, "x", bounds=(-1, 2)).gamma >= rbs.solve(LINK).gamma


def test_no_optimum_in_the_dark():
    with pytest.raises(ValueError, match="no load_resistance"):
        rbs.optimize(paper_link(x=1), "load_resistance")


def test_pump_for_the_papers_headline():
    link = paper_link(x=0.2)
    gamma, pump = rbs.solve(link).gamma, rbs.required_pump(link, charging_power=4, rate=12)
    assert pump == pytest.approx(242, abs=0.5)
    assert rbs.power_budget(gamma, link.gain, pump).charging_power == pytest.approx(4, rel=1e-9)
    assert rbs.required_pump(link) == rbs.power_budget(gamma, link.gain).threshold
    assert rbs.required_pump(LINK, charging_power=4, poses=POSES) > pump
    assert rbs.required_pump(link, charging_power=1000) == rbs.required_pump(paper_link(x=1)) == math.inf


def test_trade_off_runs_from_all_power_to_all_data():
    curve = rbs.trade_off(LINK, poses=POSES)
    assert curve.gamma[0] == pytest.approx(0.7455, abs=5e-4)
    assert curve.rate[0] == curve.charging_power[-1] == 0
    assert (np.diff(curve.rate) > 0).all()
    assert (np.diff(curve.charging_power) < 0).all()
