from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from tests.reference.cases import paper_link

LINK = replace(paper_link(), reflector=rbs.Reflector((0.1, 0, 1), (-1, 0, 0)), obstacles=[rbs.Ball((0, 0, 1), 0.05)])


def test_scene_folds_the_beam_at_the_mirror(ax):
    assert rbs.plot.scene(LINK, ax=ax) is ax
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[0, 0], [1, 0.1], [2, 0]]))
    assert len(ax.patches) == 1


def lines_of(ax, label):
    return [line.get_xydata() for line in ax.lines if line.get_label() == label]


def test_a_blocked_beam_ends_on_the_body(ax):
    rbs.plot.scene(rbs.solve(paper_link()), rbs.Room(obstacles=[rbs.Ball((0, 0, 1), 0.25)]), ax=ax)
    assert lines_of(ax, "blocked beam") == [pytest.approx(np.array([[0, 0], [0.75, 0]]), abs=1e-3)]
    assert lines_of(ax, "beam") == []
    folded = rbs.plot.scene(replace(LINK, obstacles=[rbs.Ball((0.05, 0, 1.5), 0.02)]))
    assert lines_of(folded, "blocked beam")[0][1:] == pytest.approx(np.array([[1, 0.1], [1.48, 0.052]]), abs=1e-3)


def test_a_beam_out_of_view_does_not_form(ax):
    assert len(lines_of(rbs.plot.scene(paper_link(x=1), ax=ax), "no beam")) == 1


def test_a_room_from_above_and_from_the_side(ax):
    mounts = {"_desk $^$": rbs.Mount((1, 2, 3), (0, 0, -1)), "door": rbs.Mount((1.2, 2.2, 3), (0, 0, -1))}
    room = rbs.Room(obstacles=[rbs.Ball((1.1, 2.1, 2), 0.05)], mounts=mounts)
    link = replace(paper_link(), pose=rbs.Pose(x=1, y=2, z=1, facing=(0, 0, 1)))
    rbs.plot.scene(link, room, view="above", ax=ax).figure.canvas.draw()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (m)", "y (m)")
    assert np.concatenate(lines_of(ax, "transmitter")).tolist() == [[1, 2], [1.2, 2.2]]
    assert len(lines_of(ax, "blocked beam")) == 1
    assert [text.get_text() for text in ax.texts] == [r"_desk \$^\$", "door"]
    side = rbs.plot.scene(room.solve(link), room, across="y")
    assert lines_of(side, "beam") == [pytest.approx(np.array([[2, 3], [2, 1]]))]
    assert len(lines_of(rbs.plot.scene(room), "transmitter")) == 2


def test_lenses_and_stops_stand_on_their_own_ends_axis(ax):
    pose = rbs.Pose(z=2, tilt_y=0.1)
    optics = {
        "transmitter_optics": [rbs.Gap(0.1), rbs.Lens(1, 5e-3)],
        "receiver_optics": [rbs.Gap(0.02), rbs.Aperture(4e-3)],
    }
    rbs.plot.scene(replace(paper_link(), pose=pose, **optics), ax=ax)
    assert lines_of(ax, "lens") == [pytest.approx(np.array([[0.1, 0]]))]
    assert lines_of(ax, "stop") == [pytest.approx(np.array([[2 - 0.02 * np.cos(0.1), -0.02 * np.sin(0.1)]]))]


def test_a_scene_follows_the_map_under_it(ax):
    rbs.plot.coverage(rbs.sweep(paper_link(), x=[1, 2], y=[0, 0.02]), ax=ax)
    rbs.plot.scene(paper_link(x=1.5, y=0.01), ax=ax)
    assert (ax.get_ylabel(), lines_of(ax, "receiver")) == ("y (mm)", [pytest.approx(np.array([[1.5, 10]]))])
