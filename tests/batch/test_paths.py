"""The compiled geometry against ``lay_out``, which judges one pose at a time."""

from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.batch.choosing import Method
from fastrbs.batch.paths import darknesses, way_of
from fastrbs.batch.plan import PosePlan
from fastrbs.batch.poses import poses_from
from fastrbs.cavity.room import candidates
from fastrbs.geometry.chief_ray import CLEAR, FAR_SIDE, UNCLEAR
from fastrbs.optics.layout import lay_out
from fastrbs.scene.pose import Mount, receiver_axes
from fastrbs.scene.train import Aperture, Gap, Lens
from fastrbs.units import mm

EYE = rbs.CatsEye(3 * mm, 4 * mm, lens="ideal")
CEILING = Mount((2.0, 2.4, 3.0), (0.1, 0, -1))
LINK = rbs.Link(EYE, EYE, rbs.GainMedium(2 * mm), rbs.Pose(x=2, y=2, z=1), mount=CEILING)
LENSES = [Gap(4 * mm), Lens(-40 * mm, 5 * mm), Gap(6 * mm), Lens(50 * mm, 8 * mm), Gap(1 * mm), Aperture(9 * mm)]
ROOM = rbs.Room(
    reflectors={
        "wall": rbs.Reflector((1.0, 0, 0), (1, 0, 0), 0.9),
        "pane": rbs.Reflector((2.2, 3.1, 2.0), (0.1, -1, 0.1), size=(0.6, 0.9)),
        "disc": rbs.Reflector((2.9, 2.4, 2.0), (-1, 0.2, 0), radius=0.4),
        "black": rbs.Reflector((0, 1.2, 0), (0, 1, 0), 0.0),
    },
    obstacles=[rbs.Ball((2.1, 2.3, 1.9), 0.15), rbs.Rod((1.5, 2.0, 0.2), (1.7, 2.6, 1.8), 0.2)],
    mounts={"desk": CEILING, "door": Mount((2.6, 1.8, 2.9), (-0.2, 0.2, -1))},
)


def random_columns(count, seed):
    generator = np.random.default_rng(seed)
    x, y, z = generator.uniform((0.8, 1.1, 0.3), (3.3, 3.4, 2.2), (count, 3)).T
    tilt_x, tilt_y = generator.normal(0, 0.7, (2, count))
    return {"x": x, "y": y, "z": z, "tilt_x": tilt_x, "tilt_y": tilt_y}


def at_row(link, columns, row):
    return replace(link, pose=rbs.Pose(**{name: values[row] for name, values in columns.items()}))


@pytest.mark.parametrize("optics", [{}, {"transmitter_optics": LENSES, "receiver_optics": LENSES[:2]}])
def test_each_path_gets_the_verdict_of_lay_out(optics):

    link, columns, seen = replace(LINK, **optics), random_columns(150, 0), set()
    for candidate in candidates(ROOM, link):
        verdicts, beams = way_of(link, candidate).judge(poses_from(link, columns))
        for row, verdict in enumerate(verdicts.tolist()):
            along = candidate.link_along(at_row(link, columns, row))
            layout = None if along is None else lay_out(along)
            if layout is None:
                assert verdict == FAR_SIDE
            elif verdict == CLEAR:
                assert layout.silhouettes == () or beams["edges"][row] > 0
            elif verdict != UNCLEAR:
                assert darknesses(candidate)[verdict][:2] == layout[:2]
        assert np.mean((verdicts == UNCLEAR) | ((verdicts == CLEAR) & (beams["edges"] > 0))) < 0.05
        seen.update(verdicts.tolist())
    assert len(seen) >= 10


@pytest.mark.parametrize("z", [0.06, 0.94])
def test_a_body_among_the_lenses_blocks(z):
    telescope = [Gap(20 * mm), Lens(20 * mm, 3 * mm), Gap(80 * mm), Lens(60 * mm, 4 * mm)]
    optics = {"transmitter_optics": telescope, "receiver_optics": telescope}
    link = replace(LINK, mount=Mount(), pose=rbs.Pose(z=1), obstacles=[rbs.Ball((0, 0, z), 15 * mm)], **optics)
    plan = PosePlan([link], None, Method(), 1e-3)
    answers = plan(poses_from(link, {}))
    assert not answers.unsolved[0]
    assert plan.reasons[answers.reason[0]] == rbs.solve(link).reason != ""


def test_a_dark_room_gives_the_solvers_words_without_tables():
    columns, plan = random_columns(120, 1), PosePlan([LINK], ROOM, Method(), 1e-3)
    answers = plan(poses_from(LINK, columns))
    dark = np.flatnonzero(~answers.unsolved)
    assert len({plan.reasons[reason] for reason in answers.reason[dark]}) > 4
    assert (answers.candidate[dark] == -1).all() and not answers.gamma.any()
    for row in dark:
        reason = ROOM.solve(at_row(LINK, columns, row)).reason  # for a field of view, it ends with the angles
        assert plan.reasons[answers.reason[row]] == (reason.partition(" (")[0] if "°" in reason else reason)


def test_what_is_no_pose_is_left_to_the_full_solver():
    link = replace(LINK, reflector=ROOM.reflectors["wall"], transmitter_optics=LENSES)
    columns = {"x": [np.nan, np.inf, 0.5, 2.0, 2.0], "z": [1, 1, 1, 1, 3], "facing_z": [1, 1, 1, 0, 1]}
    columns |= {"y": 2.4, "facing_x": 0.0, "facing_y": 0.0}
    assert PosePlan([link], None, Method(), 1e-3)(poses_from(link, columns)).unsolved[:4].all()
    assert PosePlan([replace(link, reflector=None)], None, Method(), 1e-3)(poses_from(link, columns)).unsolved[4]


@pytest.mark.parametrize("pose", [rbs.Pose(z=1, tilt_x=0.3, tilt_y=-2.1), rbs.Pose(z=1, facing=(1, -2, 3))])
def test_coordinates_that_are_left_out_are_the_links(pose):
    link = replace(LINK, pose=pose)
    axis = receiver_axes(pose, CEILING)[:, 2]
    own = pose.facing or -axis
    for columns in ({}, {"y": [0.0]}, {"facing_y": [own[1]]}):
        poses = poses_from(link, columns)
        assert poses.position.tolist() == [[0, 0, 1]]
        assert poses.axis[0] == pytest.approx(axis)
