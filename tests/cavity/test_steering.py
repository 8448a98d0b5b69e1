"""A steered mirror is a fixed one at the bisecting normal."""

from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.errors import UnitError
from fastrbs.laser.power_balance import place_along
from fastrbs.optics.geometry.chief_ray import chief_ray_of
from fastrbs.optics.geometry.steering import standing_reflector
from fastrbs.units import deg, mm
from tests.reference.cases import paper_link

POINT, REST = np.array([0.05, 0.02, 1.0]), np.array([-1.0, 0.0, -1.0])
EYE = rbs.CatsEye(1 * mm, 5 * mm, lens="ideal")


def unit(vector):
    return vector / np.linalg.norm(vector)


def steered(place=(-0.4, 0.1, 0.9), steering=30 * deg, **mirror):
    pose = rbs.Pose(**dict(zip("xyz", place, strict=True)), facing=unit(POINT - place) + np.array([0, 0.02, 0]))
    return rbs.Link(
        EYE, EYE, rbs.GainMedium(1 * mm), pose, reflector=rbs.Reflector(POINT, REST, steering=steering, **mirror)
    )


def bisector(link):
    return unit(unit(-POINT) + unit(link.pose.position - POINT))


@pytest.mark.parametrize("mirror", [{}, {"radius": 20 * mm, "reflectance": 0.9}, {"radius": 1.2 * mm}])
def test_gamma_is_that_of_a_fixed_mirror_at_the_bisector(mirror):
    link = steered(**mirror)
    fixed = replace(link, reflector=rbs.Reflector(POINT, bisector(link), **mirror))
    assert rbs.solve(link).gamma == pytest.approx(rbs.solve(fixed).gamma, abs=3e-4)
    assert rbs.solve(link).gamma > 0.3
    assert rbs.solve(steered(steering=0, **mirror)).gamma < 0.2


def test_a_rectangle_turns_about_the_axis_across_both_normals():
    link = steered(size=(2.5 * mm, 10 * mm), up=(0, 1, 0))
    axis, angle = unit(np.cross(REST, bisector(link))), np.arccos(unit(REST) @ bisector(link))
    up = np.array([0, 1, 0])
    up = up * np.cos(angle) + np.cross(axis, up) * np.sin(angle) + axis * (axis @ up) * (1 - np.cos(angle))
    assert standing_reflector(link).up == pytest.approx(up)
    fixed = replace(link, reflector=rbs.Reflector(POINT, bisector(link), size=(2.5 * mm, 10 * mm), up=up))
    assert rbs.solve(link).gamma == pytest.approx(rbs.solve(fixed).gamma, abs=3e-4)


def test_behind_lenses_the_ray_still_meets_the_pivot():
    optics = [rbs.Gap(30 * mm), rbs.Lens(20 * mm, 5 * mm), rbs.Gap(60 * mm), rbs.Lens(40 * mm, 8 * mm)]
    link = replace(steered(), transmitter_optics=optics, receiver_optics=optics)
    assert place_along(link, chief_ray_of(link)[1].bounce) == pytest.approx(POINT, abs=1e-9)


def test_the_range_is_named_as_the_cause():
    link = steered()
    turn = np.arccos(unit(REST) @ bisector(link))
    assert rbs.solve(steered(steering=turn + 1e-6)).gamma > 0
    short = steered(steering=2 * deg)
    room = rbs.Room({"relay": short.reflector}, [rbs.Ball((-0.2, 0.05, 0.45), 0.05)])
    for mode in (rbs.solve(short), room.solve(replace(short, reflector=None))):
        assert mode.gamma == 0
        assert "beyond the mirror's steering range" in mode.reason
    limit = rbs.working_limit(link, "reflector_steering", stop=0)
    assert limit == pytest.approx(turn, abs=1e-4)


@pytest.mark.parametrize("place", [POINT, 2 * POINT, (0.3, 0, 1.2)])
def test_a_receiver_that_no_turn_can_serve_is_dark(place):
    link = replace(steered(), pose=rbs.Pose(**dict(zip("xyz", place, strict=True))))
    assert rbs.solve(link).gamma == 0 != len(rbs.solve(link).reason)


def test_tables_agree_with_fixed_mirrors():
    link = steered(radius=20 * mm, steering=7 * deg)
    data = rbs.sweep(link, y=np.linspace(0.05, 0.15, 30), z=np.linspace(0.85, 0.97, 30))
    assert (data.found_by != "solve").mean() > 0.9
    assert any("steering range" in reason for reason in data.reason.values.flat)
    lit = data.stack(cell=("y", "z"))
    lit = lit.isel(cell=np.flatnonzero(lit.found_by == "tables")[::60])
    assert lit.sizes["cell"] > 3
    for y, z, gamma in zip(lit.y.values, lit.z.values, lit.gamma.values, strict=True):
        moved = replace(link, pose=replace(link.pose, y=y, z=z))
        fixed = replace(moved, reflector=rbs.Reflector(POINT, bisector(moved), radius=20 * mm))
        assert gamma == pytest.approx(rbs.solve(fixed).gamma, abs=2e-3)


def test_a_narrow_range_is_found_by_optimize():
    link = steered(place=(-0.45, 0.02, 0.9775), steering=0.2 * deg)
    assert rbs.optimize(link, "y", bounds=(-1.1, 1.3), objective="gamma").gamma > 0.5


def test_an_unused_mirror_rests_and_is_saved():
    relay = rbs.Reflector((0, 0, 1), (1, 0, -1), radius=20 * mm, steering=80 * deg)
    room = rbs.Room({"relay": relay})
    assert room.solve(paper_link()).gamma == 0
    assert rbs.from_json(rbs.to_json(room)) == room
    assert "steering" not in rbs.to_json(replace(relay, steering=0))
    with pytest.raises(UnitError, match=r"30 \* deg"):
        replace(relay, steering=30)


def test_lase_and_the_scene_use_the_turned_mirror():
    link = steered(size=(0.1, 0.1))
    fixed = replace(link, reflector=standing_reflector(link))
    assert unit(fixed.reflector.normal) == pytest.approx(bisector(link))
    beam, same = (rbs.lase(one, 60, accuracy=0.03) for one in (link, fixed))
    assert beam.output_power == pytest.approx(same.output_power, rel=0.03)
    drawn, expected = (rbs.plot.scene(one).patches[0].get_xy() for one in (beam, fixed))
    assert drawn == pytest.approx(expected)
