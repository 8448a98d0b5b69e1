"""The room's coordinates: mounts, facing, the air, and why a link is dark."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fastrbs as rbs
from fastrbs.units import deg, mm
from fastrbs.waves.grid import rotation
from tests.reference.cases import paper_link, trains

LINK = paper_link(x=0.05, y=-0.03, tilt_x=2 * deg, tilt_y=-1 * deg)
WALL = rbs.Reflector((0.1, 0, 1.33), (-1, 0, 0), size=(0.3, 0.046), up=(0, 1, 0))
SCENES = {
    "clear": LINK,
    "lenses": trains()[2][0],
    "grazed": replace(LINK, obstacles=[rbs.Rod((0.0305, -1, 1), (0.0305, 1, 1), 5 * mm), rbs.Ball((0, 0.1, 1), 0.05)]),
    "mirror's edge": replace(LINK, reflector=replace(WALL, size=(0.3, 0.042))),
}
CEILING = rbs.Mount((2.5, 2.5, 3.0), (0, 0, -1))


def moved(link, turn, shift):
    def place(point):
        return turn @ point + shift

    def part(thing):
        if isinstance(thing, rbs.Reflector):
            return replace(thing, point=place(thing.point), normal=turn @ thing.normal, up=turn @ thing.up)
        if isinstance(thing, rbs.Ball):
            return replace(thing, center=place(thing.center))
        return thing and replace(thing, start=place(thing.start), end=place(thing.end))

    x, y, z = place(link.pose.position)
    return replace(
        link,
        mount=rbs.Mount(shift, 7 * turn[:, 2], turn[:, 1]),
        pose=replace(link.pose, x=x, y=y, z=z),
        reflector=part(link.reflector),
        obstacles=[*map(part, link.obstacles)],
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", SCENES)
def test_moving_the_whole_scene_changes_nothing(name, seed):
    generator, link = np.random.default_rng(seed), SCENES[name]
    turn, shift = Rotation.from_quat(generator.standard_normal(4)).as_matrix(), generator.uniform(-5, 5, 3)
    gamma = rbs.solve(link).gamma
    assert 0.1 < gamma < 0.9
    assert rbs.solve(moved(link, turn, shift)).gamma == pytest.approx(gamma, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_facing_agrees_with_the_tilts(seed):
    generator = np.random.default_rng(seed)
    link = replace(LINK, mount=rbs.Mount(generator.uniform(-3, 3, 3), generator.standard_normal(3)))
    x, y, z = link.mount.position + link.mount.axes @ (0.1, 0.05, 2)
    tilt_x, tilt_y = generator.uniform(-0.08, 0.08, 2)
    facing = -(10.0 ** generator.integers(-200, 200)) * link.mount.axes @ rotation(tilt_x, tilt_y)[:, 2]
    tilted = rbs.solve(replace(link, pose=rbs.Pose(x=x, y=y, z=z, tilt_x=tilt_x, tilt_y=tilt_y)))
    assert tilted.gamma > 0.3
    assert rbs.solve(replace(link, pose=rbs.Pose(x=x, y=y, z=z, facing=facing))).gamma == pytest.approx(
        tilted.gamma, abs=1e-5
    )


def test_facing_and_tilts_exclude_each_other():
    with pytest.raises(ValueError, match="facing and tilt"):
        rbs.Pose(z=1, tilt_x=0.1, facing=(0, 0, -1))
    with pytest.raises(ValueError, match="facing must not be zero"):
        rbs.Pose(z=1, facing=(0, 0, 0))


@pytest.mark.parametrize("z", [0.0, -0.4])
def test_receiver_level_or_behind_is_reached_by_a_mirror(z):
    pose = rbs.Pose(x=0.2, z=z, facing=(0, 0, 1))
    assert "transmitter's field of view" in rbs.solve(replace(LINK, pose=pose)).reason
    folded = replace(LINK, pose=pose, reflector=rbs.Reflector((0, 0, 1 + z / 2), (0, 0, 1)))
    assert rbs.solve(folded).gamma == pytest.approx(rbs.solve(paper_link(x=0.2)).gamma, abs=1e-5)


def test_a_wall_through_the_origin_is_ordinary():
    link = replace(LINK, mount=rbs.Mount((0.1, 1, 3), (0, 0, -1)), pose=rbs.Pose(x=0.1, y=1, z=1))
    room = rbs.Room({"wall": rbs.Reflector((0, 0, 0), (1, 0, 0))}, [rbs.Ball((0.1, 1, 2), 0.03)])
    mode = room.solve(link)
    assert (mode.path, mode.gamma) == ("wall", pytest.approx(0.8409, abs=5e-4))  # links.csv, x = 0.2 m at 2 m


def test_a_mirror_flush_with_the_mount_is_no_obstacle():
    link = replace(LINK, mount=CEILING, pose=rbs.Pose(x=2.7, y=2.5, z=1))
    mode = rbs.Room([rbs.Reflector((0.3, 0.1, 3), (0, 0, 1))]).solve(link)
    assert (mode.path, mode.gamma) == ("direct", pytest.approx(0.8409, abs=5e-4))  # links.csv, x = 0.2 m at 2 m


def test_best_mount_wins_and_tilts_stay_with_the_links_own():
    door = rbs.Mount((0.5, 2.5, 1), (1, 0, 0))
    room = rbs.Room(mounts={"desk": CEILING, "door": door})
    link = replace(LINK, mount=CEILING, pose=rbs.Pose(x=2.5, y=2.5, z=1))
    upright = room.solve(link)
    # The ceiling's x axis is the room's -x, so this turns the receiver's back to +x.
    sideways = room.solve(replace(link, pose=replace(link.pose, tilt_y=-90 * deg)))
    assert [(mode.mount, mode.path) for mode in (upright, sideways)] == [("desk", "direct"), ("door", "direct")]
    assert (upright.gamma, sideways.gamma) == pytest.approx((0.8777, 0.8777), abs=5e-4)
    assert sideways.cavity.mount == door
    assert hash(room) == hash(rbs.Room(mounts={"door": door, "desk": CEILING}))


@pytest.mark.parametrize(
    ("link", "length"),
    [(paper_link(x=0.2), math.hypot(0.2, 2)), (replace(paper_link(), reflector=WALL), 0), (trains()[0][0], 10)],
)
def test_attenuation_acts_along_the_true_path(link, length):
    link = link if length else replace(link, reflector=replace(WALL, size=None))
    expected = rbs.solve(link).gamma * math.exp(-0.03 * (length or math.hypot(0.2, 2)))
    assert rbs.solve(replace(link, attenuation=0.03)).gamma == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("link", "reason"),
    [
        (paper_link(x=0.5, tilt_y=0.24), "outside the transmitter's field of view"),
        (paper_link(z=0), "outside the transmitter's field of view"),
        (paper_link(tilt_x=0.3), "outside the receiver's field of view"),
        (replace(paper_link(), obstacles=[rbs.Ball((0, 0, z), 0.05) for z in (3, 1.5, 1)]), "blocked by obstacles[2]"),
        (replace(LINK, reflector=replace(WALL, point=(0.1, 0, 0.5))), "misses the mirror"),
        (replace(LINK, reflector=replace(WALL, reflectance=0)), "reflectance is 0"),
    ],
)
def test_a_dark_mode_says_why(link, reason):
    mode = rbs.solve(link)
    assert mode.gamma == mode.eigenvalue == 0
    assert reason in mode.reason
    assert reason in repr(mode)


def test_a_dark_room_names_the_path_that_came_nearest():
    link = replace(LINK, pose=rbs.Pose(x=2.5, y=2.5, z=1, facing=(0, 0, 1)))
    room = rbs.Room(obstacles=[rbs.Ball((2.5, 2.5, 1.7), 0.1)], mounts={"far": rbs.Mount(), "desk": CEILING})
    mode = room.solve(link)
    assert (mode.path, mode.mount) == ("none", "")
    assert "from 'desk', blocked by room.obstacles[0]" in mode.reason
    assert replace(room, obstacles=()).solve(link).reason == ""
