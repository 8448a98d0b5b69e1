import pytest

import fastrbs as rbs
from benchmarks.accuracy.row_of_irises import surviving_power
from benchmarks.paper.round_trip import PaperRoundTrip
from fastrbs.errors import ConvergenceWarning
from fastrbs.units import deg, mm, um
from tests.reference.cases import XIA_BY_DISTANCE, link_of, paper_link, rows, xia_link
from tests.support import moments

each_row = pytest.mark.parametrize("row", rows("links"), ids=lambda row: str(row["gamma"]))


@each_row
@pytest.mark.parametrize(
    ("method", "tolerance"), [("auto", 1.5e-3), ("nufft", 1.5e-3), ("cubic", 2e-3), ("linear", 5e-3)]
)
def test_gamma(row, method, tolerance):
    mode = rbs.solve(link_of(row), method=method)
    assert mode.converged
    assert 0 < mode.error <= 1e-3
    assert mode.gamma == pytest.approx(row["gamma"], abs=min(tolerance, 3 * mode.error + 5e-4))
    assert mode.loss == pytest.approx(1 - mode.gamma**2)


@pytest.mark.parametrize(("z", "theirs"), XIA_BY_DISTANCE.items())
def test_against_another_groups_simulation(z, theirs):
    ours = rbs.solve(xia_link(20 * mm, z=z), accuracy=1e-4).gamma ** 2
    assert ours == pytest.approx(theirs, abs=1e-3 if z <= 2.5 else 0.015)


def test_the_other_groups_offset_link_agrees_with_a_plain_sliding_window_that_has_no_irises():
    link = xia_link(10 * mm, x=0.08, z=2)
    assert rbs.solve(link, accuracy=1e-4).gamma ** 2 == pytest.approx(surviving_power(link, irises=False), abs=1e-3)


@each_row
def test_next_mode(row):
    first, second = rbs.modes(link_of(row), count=2)
    assert (first.gamma, second.gamma) == pytest.approx((row["gamma"], row["gamma_next"]), abs=2e-3)


@pytest.mark.parametrize(
    "row", [row for row in rows("links") if row["radius_mm"] < 5], ids=lambda row: str(row["gamma"])
)
def test_plain_fox_li_converges_to_the_same_gamma(row):
    plain = rbs.solve(link_of(row), solver="fox-li", max_round_trips=8000)
    assert plain.converged
    assert plain.gamma == pytest.approx(rbs.solve(link_of(row)).gamma, abs=1e-3)
    assert plain.history.gamma[-1] == pytest.approx(plain.gamma, abs=2e-3)
    assert plain.residual <= 1e-4


def test_plain_fox_li_warns_where_the_next_mode_is_too_close():
    (row,) = (row for row in rows("links") if row["radius_mm"] >= 5)  # its two modes differ by 3e-4 in gamma
    with pytest.warns(ConvergenceWarning, match="use solver='krylov'"):
        assert not rbs.solve(link_of(row), solver="fox-li", max_round_trips=300).converged


@pytest.mark.parametrize(
    "link", [paper_link(x=0.2, tilt_x=5 * deg), paper_link(z=1, x=0.13), paper_link(1 * mm, 1, tilt_y=8 * deg)]
)
def test_hop_count_does_not_matter(link):
    found = [rbs.solve(link, method="nufft", hops=hops) for hops in (None, 34, 67)]
    assert [mode.hops for mode in found[1:]] == [34, 67]
    assert max(mode.gamma for mode in found) - min(mode.gamma for mode in found) < 1e-3


@pytest.mark.parametrize(
    ("pose", "method"),
    [({"x": 1.5 * mm, "y": -0.7 * mm}, "nufft"), ({"x": 1.2 * mm, "tilt_x": 1.5 * deg, "tilt_y": -1 * deg}, "nufft")],
    ids=["off-axis", "tilted"],
)
def test_round_trip_as_the_paper_writes_it(pose, method):
    eye = rbs.CatsEye(0.25 * mm, 2.5 * mm)
    link = rbs.Link(eye, eye, rbs.GainMedium(eye.radius), rbs.Pose(z=0.06, **pose))
    gamma, _, spot = PaperRoundTrip(link, samples=384, hops=12, method=method).fox_li()
    mode = rbs.solve(link)
    assert gamma == pytest.approx(mode.gamma, abs=1.5e-3)
    assert moments(spot)[0] == pytest.approx(moments(mode.field("m1"))[0], abs=0.3 * um)
