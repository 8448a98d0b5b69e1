import re
from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.errors import LimitError
from fastrbs.sweeps.lasers import FormulaLaser, SaturatedLaser
from fastrbs.sweeps.parameters import PARAMETERS, parameter, value_of, with_values
from fastrbs.units import deg, mm
from tests.reference.cases import paper_link
from tests.sweeps.sweeping import SMALL

WALL = rbs.Reflector((0.1, 0, 1), (-1, 0, 0), size=(0.2, 0.3))
BODIES = [rbs.Ball((0, 0, 1), 0.05), rbs.Rod((0, 1, 1), (1, 2, 1), 0.01)]
LINK = replace(paper_link(x=-0.02, y=0.03), reflector=WALL, obstacles=BODIES, transmitter_optics=[rbs.Gap(0.01)])
NAMES = [*sorted(PARAMETERS.keys() - {"length"}), "obstacle_radius", "obstacle1_y", "transmitter_optics0_length"]


@pytest.mark.parametrize("name", [name for name in NAMES if parameter(name).places and name != "reflector_radius"])
def test_every_number_of_a_link_can_be_set_and_read_back(name):
    value = 1.5 if name == "gain_index" else min(0.9 * value_of(LINK, name), 0.2) or 1e-4
    changed = with_values(LINK, {name: value})
    assert value_of(changed, name) == pytest.approx(value)
    assert changed != LINK


@pytest.mark.parametrize("order", [1, -1])
def test_the_name_for_one_end_overrides_the_name_for_both(order):
    changed = with_values(LINK, dict([("radius", 1e-3), ("receiver_radius", 3e-3)][::order]))
    assert (changed.transmitter.radius, changed.receiver.radius) == (1e-3, 3e-3)


def test_the_reflectors_distance_is_measured_from_the_new_mount():
    changed = with_values(LINK, {"reflector_distance": 0.3, "mount_x": 0.05})
    assert changed.reflector.point[0] == pytest.approx(0.35)


@pytest.mark.parametrize(
    ("name", "formula", "saturated"),
    [
        ("tilt_x", True, True),
        ("gain_radius", True, True),
        ("pump_power", False, True),
        ("saturation_intensity", False, True),
        ("overlap_efficiency", False, False),
        ("load_resistance", False, False),
    ],
)
def test_the_scope_decides_what_each_laser_model_solves_again(name, formula, saturated):
    assert (FormulaLaser().depends_on(name), SaturatedLaser().depends_on(name)) == (formula, saturated)


MOUNT = rbs.Mount((1, 2, 3), aim=(0, 0, -1), up=(1, 0, 0))


def test_polar_coordinates_are_the_mounts(solves):
    link = replace(paper_link(), mount=MOUNT, pose=rbs.Pose(x=1, y=2, z=1))
    data = rbs.sweep(link, distance=1.5, field_angle=[0, 5 * deg], azimuth=90 * deg, mount_z=[3, 4])
    across, down = 1.5 * np.sin(5 * deg), 1.5 * np.cos(5 * deg)
    expected = [(1, 2, 1.5), (1, 2, 2.5), (1 + across, 2, 3 - down), (1 + across, 2, 4 - down)]
    assert np.array([link.pose.position for link in solves]) == pytest.approx(np.array(expected))
    assert (data.gamma.dims, data.field_angle.units) == (("field_angle", "mount_z"), "rad")


def test_polar_sweep_is_looked_up_like_any_other():
    angles, distances = np.linspace(-14, 14, 41) * deg, np.linspace(0.8, 1, 25)
    data = rbs.sweep(SMALL, field_angle=angles, distance=distances, azimuth=90 * deg)
    places = {"y": np.outer(np.sin(angles), distances).ravel(), "z": np.outer(np.cos(angles), distances).ravel()}
    assert data.gamma.values.ravel() == pytest.approx(rbs.sweep(SMALL, places).gamma.values, abs=1e-6)
    assert (data.found_by != "solve").mean() > 0.9


def test_polar_coordinates_in_a_search_keep_a_fixed_azimuth():
    link = paper_link(tilt_x=0.1)
    angle = rbs.working_limit(link, "field_angle", azimuth=90 * deg, stop=20 * deg)
    edge = rbs.sweep(link, {"y": 2 * np.sin([angle - 1e-3, angle + 1e-3])}, z=2 * np.cos(angle))
    assert (edge.output_power > 0).values.tolist() == [True, False]


def test_bad_polar_coordinates_are_refused():
    with pytest.raises(ValueError, match="one kind only"):
        rbs.sweep(SMALL, distance=[1, 2], x=0.1)
    with pytest.raises(ValueError, match="distance must be above zero"):
        rbs.sweep(SMALL, distance=[-1, 2])


def test_an_infinite_thermal_lens_is_none(tmp_path, solves):
    with np.errstate(divide="ignore"):
        lenses = 1 / np.linspace(-0.5, 0.5, 3)
    data, again = (rbs.sweep(SMALL, thermal_lens=lenses, store=tmp_path / "lens.nc") for _ in range(2))
    assert len(solves) == 3
    assert data.gamma[1] == again.gamma[1] == pytest.approx(rbs.solve(SMALL).gamma)
    assert rbs.sweep(SMALL, {"thermal_lens": lenses}).gamma.values == pytest.approx(data.gamma.values)
    assert rbs.required_pump(SMALL, thermal_lens=np.inf) == pytest.approx(float(data.threshold[1]))
    with pytest.raises(ValueError, match="NaN"):
        rbs.sweep(SMALL, thermal_lens=[np.nan])


@pytest.mark.parametrize("count", [10**10, 10**30])
def test_a_huge_range_is_refused_before_it_is_made(count):
    for arguments in ({"cells": range(1, count)}, {"points": {"cells": range(1, count)}}, {"points": range(count)}):
        with pytest.raises(LimitError, match="points"):
            rbs.sweep(SMALL, **arguments)
    with pytest.raises(LimitError, match="cells"):
        rbs.power_budget(0.9, SMALL.gain, cells=range(1, count))


def test_help_and_tab_completion_offer_the_public_names():
    assert [name for name in PARAMETERS if not re.search(rf"\b{name}\b", rbs.sweep.__doc__)] == []
    assert {name for name in dir(rbs) if not name.startswith("__")} == {*rbs.__all__, "plot"}


def test_an_ideal_cats_eye_acts_as_a_mirror_at_its_pupil():
    resonator = rbs.Resonator((rbs.Mirror(0.7 * mm, 3.0), rbs.Mirror(0.7 * mm, 2.0)), 1.0)
    eyes = [rbs.CatsEye(1.4 * mm, 5 * mm, lens="ideal", defocus=(5 * mm) ** 2 / radius) for radius in (3.0, 2.0)]
    link = rbs.Link(*eyes, rbs.GainMedium(0.7 * mm), rbs.Pose(z=1.0), receiver_optics=[rbs.Aperture(0.7 * mm)])
    assert rbs.solve(link).gamma == pytest.approx(rbs.solve(resonator).gamma, abs=2e-3)


def test_polar_coordinates_warn_if_the_room_has_no_transmitter_at_their_origin():
    mount = rbs.Mount((1, 1, 3), aim=(0, 0, -1))
    room, link = rbs.Room(mounts={"A": mount}), replace(paper_link(), pose=rbs.Pose(x=1, y=1, z=2, facing=(0, 0, 1)))
    with pytest.warns(rbs.errors.FastrbsWarning, match="field_angle is measured from the link's own mount"):
        rbs.sweep(link, room=room, field_angle=[0.0])
    assert rbs.sweep(replace(link, mount=mount), room=room, field_angle=[0.0]).gamma > 0.5
