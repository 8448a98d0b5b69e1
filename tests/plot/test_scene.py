from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.reference import paper_link

LINK = replace(paper_link(), reflector=rbs.Reflector((0.1, 0, 1), (-1, 0, 0)), obstacles=[rbs.Ball((0, 0, 1), 0.05)])


def test_scene_folds_the_beam_at_the_mirror(ax):
    assert rbs.plot.scene(LINK, ax=ax) is ax
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[0, 0], [1, 0.1], [2, 0]]))
    assert len(ax.patches) == 1
