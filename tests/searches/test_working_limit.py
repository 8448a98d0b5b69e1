import math
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest
from astropy import units

import fastrbs as rbs
from fastrbs.searches.search import Search
from fastrbs.searches.stations import stations
from fastrbs.searches.working_limit import first_failure
from fastrbs.units import deg, mm, um
from tests.reference.cases import paper_link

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


def lases(link, room=None, **values):
    return bool(rbs.sweep(link, room=room, **values).output_power > 0)


def test_a_finger_far_from_the_beam_is_found():
    link = replace(LINK, obstacles=[rbs.Ball((0, -0.3, 1), 8 * mm)])
    assert rbs.working_limit(link, "obstacle_y") == pytest.approx(-0.00826, abs=1e-5)
    assert rbs.working_limit(link, "obstacle_y", stop=-math.inf) == -math.inf
    assert rbs.working_limit(link, "obstacle_x") == math.inf


def upright(x, radius, z=1.0):
    return rbs.Rod((x, -1, z), (x, 1, z), radius)


SLAT = rbs.Reflector((0.05, 0, 1), (0, 0, 1), size=(3 * mm, 1))
CROSSINGS = {
    "receiver": (replace(LINK, obstacles=[upright(0.031, 1 * mm)]), None, "x", 0.062),
    "room": (LINK, rbs.Room(obstacles=[upright(0.031, 1 * mm)]), "x", 0.062),
    "a mirror's edge": (LINK, rbs.Room([SLAT]), "x", 0.1),
    "mount": (replace(LINK, obstacles=[upright(0.031, 1 * mm)]), None, "mount_x", 0.062),
    "reflector": (replace(FOLDED, obstacles=[upright(0.043, 1 * mm, z=1.5)]), None, "reflector_distance", 0.086),
    "distance": (replace(paper_link(x=0.1), obstacles=[upright(0.04, 1 * mm)]), None, "z", 2.5),
}


@pytest.mark.parametrize(("link", "room", "parameter", "covered"), CROSSINGS.values(), ids=CROSSINGS)
def test_no_thin_body_is_stepped_over(link, room, parameter, covered):
    search = Search(link, [parameter], None, room, {})
    start = search.start(parameter)
    values = np.array(
        list(takewhile(lambda value: value < 1.5 * covered, stations(search, parameter, start, math.inf)))
    )
    assert not lases(link, room, **{parameter: values[np.abs(values - covered).argmin()]})
    assert len(values) < 90


def test_a_wire_that_only_dims_the_beam_is_found():
    link, rough = replace(LINK, obstacles=[upright(-0.1, 200 * um)]), {"accuracy": 0.02, "tol": 1e-3}
    target = (rbs.sweep(LINK).charging_power + rbs.sweep(link, obstacle_x=0.0, **rough).charging_power).item() / 2
    limit = rbs.working_limit(link, "obstacle_x", charging_power=target, **rough)
    assert -2 * mm < limit < 0
    assert rbs.sweep(link, obstacle_x=limit, **rough).charging_power == pytest.approx(target, abs=0.01)


def test_the_foot_of_a_dip_between_two_steps_is_found():
    good, bad = first_failure(lambda value: abs(value - 2.4) - 0.05, 0, iter(range(1, 6)))
    assert (good, bad) == (1, pytest.approx(2.4, abs=0.05))


def test_a_mounted_link_has_the_same_limits():
    pose = rbs.Pose(x=1, y=1, z=-1, facing=(0, 0, 1))
    hung = replace(LINK, mount=rbs.Mount((1, 1, 1), (0, 0, -1)), pose=pose)
    assert rbs.working_limit(hung, "y") - 1 == pytest.approx(rbs.working_limit(LINK, "y"), rel=1e-3)
    assert rbs.working_limit(hung, "facing_x") == pytest.approx(np.tan(rbs.working_limit(LINK, "tilt_y")), rel=1e-3)
    assert 1 - rbs.working_limit(hung, "z", stop=-math.inf) == pytest.approx(rbs.working_limit(LINK, "z"), rel=1e-3)


@pytest.mark.parametrize(("parameter", "stop"), [("defocus", math.inf), ("attenuation", math.inf), ("pump_power", 0)])
def test_other_kinds_of_parameter(parameter, stop):
    limit = rbs.working_limit(LINK, parameter, stop=stop)
    assert lases(LINK, **{parameter: 0.99 * limit}) != lases(LINK, **{parameter: 1.01 * limit})


def test_quantities_and_missing_starts():
    assert rbs.working_limit(LINK, "x", stop=5 * units.cm, charging_power=500 * units.mW, z=1500 * units.mm) == 0.05
    with pytest.raises(ValueError, match="stop has the wrong dimension"):
        rbs.working_limit(LINK, "x", stop=5 * units.deg)
    with pytest.raises(ValueError, match="pass thermal_lens="):
        rbs.working_limit(LINK, "thermal_lens")


def test_doubtful_trials_warn_once():
    with pytest.warns(rbs.errors.ConvergenceWarning) as caught:
        rbs.working_limit(LINK, "tilt_x", stop=2 * deg, solver="fox-li", max_round_trips=5)
    assert len(caught) == 1
