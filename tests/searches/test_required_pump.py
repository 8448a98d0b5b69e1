import math

import pytest
from astropy import units

import fastrbs as rbs
from fastrbs.units import deg
from tests.reference.cases import paper_link

LINK = paper_link()
POSES = [rbs.Pose(z=2), rbs.Pose(x=0.2, z=2, tilt_x=5 * deg)]


def test_pump_for_the_papers_headline():
    link = paper_link(x=0.2)
    gamma, pump = rbs.solve(link).gamma, rbs.required_pump(link, charging_power=4, rate=12)
    assert pump == pytest.approx(242, abs=0.5)
    assert rbs.power_budget(gamma, link.gain, pump).charging_power == pytest.approx(4, rel=1e-9)
    assert rbs.required_pump(link) == rbs.power_budget(gamma, link.gain).threshold
    assert rbs.required_pump(LINK, charging_power=4, poses=POSES) > pump
    assert rbs.required_pump(link, charging_power=1000) == rbs.required_pump(paper_link(x=1)) == math.inf


def test_an_absurd_pump_names_the_matched_load():
    with pytest.warns(rbs.errors.FastrbsWarning, match='load_resistance="matched"'):
        assert rbs.required_pump(LINK, charging_power=10) == pytest.approx(3e6, rel=0.2)
    with pytest.warns(rbs.errors.FastrbsWarning, match="more light than any pump"):
        assert rbs.required_pump(LINK, charging_power=30) == math.inf
    pump = rbs.required_pump(LINK, charging_power=10_000 * units.mW, load_resistance="matched")
    budget = rbs.power_budget(rbs.solve(LINK).gamma, LINK.gain, pump, load_resistance="matched")
    assert (pump < 200, budget.charging_power) == (True, pytest.approx(10))


def test_a_search_warns_of_a_panel_that_makes_energy():
    with pytest.warns(rbs.errors.FastrbsWarning, match="pv_responsivity") as caught:
        rbs.required_pump(LINK, charging_power=80, pv_responsivity=0.6, load_resistance=5)
    assert len(caught) == 1
