from dataclasses import replace

import numpy as np
import pytest
from astropy import units

import fastrbs as rbs
from fastrbs.errors import ConvergenceWarning
from fastrbs.units import deg, mm, um
from tests.reference.cases import paper_link

LINK = paper_link()
POSES = [rbs.Pose(z=2), rbs.Pose(x=0.2, z=2, tilt_x=5 * deg)]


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


def test_defocus_needs_no_bounds_and_suits_unequal_eyes():
    link = replace(LINK, receiver=rbs.CatsEye(2 * mm, 12 * mm), pose=rbs.Pose(z=4))
    best = rbs.optimize(link, "defocus", objective="gamma")
    assert best.gamma >= rbs.sweep(link, defocus=np.linspace(-20, 60, 17) * um).gamma.max() - 1e-4
    assert best.values == {"defocus": best.value}


def test_several_parameters_at_once():
    wanted = {"output_reflectivity": (0.3, 1.3), "load_resistance": (1 * units.ohm, 2 * units.kOhm)}  # R > 1 is refused
    best = rbs.optimize(LINK, wanted, poses=POSES, seed=3)
    nested = rbs.optimize(LINK, "output_reflectivity", poses=POSES, load_resistance="matched")
    assert best.charging_power == pytest.approx(nested.charging_power, rel=2e-3)
    assert best.values["output_reflectivity"] == pytest.approx(nested.value, abs=0.02)
    assert best.pose == POSES[1]
    assert best == rbs.optimize(LINK, wanted, poses=POSES, seed=3)
    assert rbs.sweep(replace(LINK, pose=best.pose), **best.values).charging_power == pytest.approx(best.charging_power)
    assert "lase()" in str(best)


def test_a_search_finds_its_way_out_of_the_dark():
    link, wanted = paper_link(x=0.1, tilt_x=1.0), {"tilt_x": (-1.2, 1.2), "tilt_y": (-1.2, 1.2)}
    best = rbs.optimize(link, wanted, objective="gamma", accuracy=3e-3)
    assert best.gamma >= rbs.solve(paper_link(x=0.1, tilt_y=np.arctan(0.05))).gamma - 5e-3


@pytest.mark.parametrize(
    ("wanted", "keywords", "message"),
    [
        ({"radius": (1, 5), "defocus": None}, {}, "every design.*is refused.*unit slip"),
        ({"radius": (2 * mm, 1 * mm)}, {}, "bounds of radius"),
        ({"tilt_x": (0, 17)}, {}, "tilt_x.*unit slip"),
        ({"radius": (1 * units.s, 2 * units.s)}, {}, "radius has the wrong dimension"),
        ({"defocus": None, "mirror_distance": None}, {}, "give one of them"),
        ({"x": (0, 1)}, {"bounds": (0, 1)}, "bounds is for a single name"),
        ({}, {}, "parameter must be"),
        ("load_resistance", {"load_resistance": "matched"}, "both varied and"),
        ("load_resistance", {"pump_power": [100, 200]}, "one real number"),
    ],
)
def test_bad_requests(wanted, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rbs.optimize(LINK, wanted, **keywords)


def test_the_scan_of_defocus_allows_for_a_telescope():
    eye = rbs.CatsEye(2 * mm, 10 * mm, lens="ideal")
    telescope = [rbs.Gap(5 * mm), rbs.Lens(-20 * mm, 3 * mm), rbs.Gap(40 * mm), rbs.Lens(60 * mm, 4 * mm)]
    link = rbs.Link(eye, eye, rbs.GainMedium(1 * mm), rbs.Pose(z=8), transmitter_optics=telescope)
    best = rbs.optimize(link, "transmitter_defocus", objective="gamma")
    assert best.gamma >= rbs.sweep(link, transmitter_defocus=np.linspace(0, 200, 11) * um).gamma.max()


NARROW = replace(LINK, receiver=rbs.CatsEye(2 * mm, 100 * mm), pose=rbs.Pose(x=0.1, z=2))
QUARTER = (-90 * deg, 90 * deg)


def test_a_narrow_field_of_view_is_found():
    fine = rbs.sweep(NARROW, tilt_y=np.linspace(1.8, 3.9, 22) * deg).gamma
    assert rbs.optimize(NARROW, "tilt_y", bounds=QUARTER).gamma == pytest.approx(float(fine.max()), abs=2e-3)


def test_the_better_of_two_windows_is_found():
    room = rbs.Room([rbs.Reflector((0.1485, 0, 1), (-1, 0, 0), reflectance=0.9)])  # its window lies on a scan's point
    best = rbs.optimize(NARROW, "tilt_y", bounds=QUARTER, room=room)
    assert best.gamma == pytest.approx(rbs.optimize(NARROW, "tilt_y", bounds=QUARTER).gamma, abs=1e-3)


def test_a_gap_between_two_bodies_is_found():
    rods = [rbs.Rod((x, -1, 1), (x, 1, 1), 0.1) for x in (0.0135 - 0.1025, 0.0135 + 0.1025)]
    best = rbs.optimize(replace(LINK, obstacles=rods), "x", bounds=(-0.3, 0.3), accuracy=0.01)
    fine = rbs.sweep(replace(LINK, obstacles=rods), x=np.linspace(20, 34, 8) * mm, accuracy=0.01).gamma
    assert best.gamma >= fine.max() - 0.01 > 0.5


def test_a_narrow_window_is_found_among_several_parameters():
    with pytest.warns(ConvergenceWarning):
        best = rbs.optimize(NARROW, {"tilt_x": QUARTER, "tilt_y": QUARTER}, objective="gamma", max_evaluations=130)
    assert best.gamma >= rbs.sweep(NARROW, tilt_y=np.arctan(0.05)).gamma - 0.02


def test_a_narrow_stable_range_is_found_within_wide_bounds():
    link = replace(paper_link(z=4), transmitter=rbs.CatsEye(2 * mm, 10 * mm, defocus=-300 * um))
    wide = rbs.optimize(link, "transmitter_defocus", bounds=(-300 * um, 400 * um), objective="gamma", accuracy=0.01)
    assert wide.gamma >= rbs.optimize(link, "transmitter_defocus", objective="gamma", accuracy=0.01).gamma - 0.01


@pytest.mark.parametrize("wanted", ["output_reflectivity", {"output_reflectivity": None, "load_resistance": None}])
def test_a_budget_ends_the_search_with_its_best_design_so_far(wanted, monkeypatch, capsys):
    monkeypatch.setattr("fastrbs.progress._QUIET_SECONDS", 0)
    with pytest.warns(ConvergenceWarning, match="max_evaluations=9"):
        early = rbs.optimize(LINK, wanted, max_evaluations=9)
    assert "0/9" in capsys.readouterr().err
    full = rbs.optimize(LINK, wanted, max_evaluations=10_000)
    assert (early.evaluations, early.converged, full.converged) == (9, False, True)
    assert rbs.sweep(LINK).charging_power <= early.charging_power <= full.charging_power
    assert "not settled" in str(early)


def test_a_keyword_of_the_pose_is_applied_to_each_of_the_poses():
    near, far = ([rbs.Pose(z=z), rbs.Pose(x=0.1, z=z)] for z in (2, 4))
    for search in (
        lambda **given: rbs.required_pump(LINK, **given),
        lambda **given: rbs.optimize(LINK, "output_reflectivity", **given).value,
        lambda **given: rbs.working_limit(LINK, "pump_power", stop=0, pump_power=400, **given),
        lambda **given: float(rbs.trade_off(LINK, 0.01, **given).gamma),
    ):
        assert search(poses=near, z=4.0) == pytest.approx(search(poses=far))
        assert search(poses=near) != pytest.approx(search(poses=far))
