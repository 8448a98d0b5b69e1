"""Each rule of the steady-state solver, on a link that needs it: with the rule, and with the rule switched off."""

from dataclasses import replace
from functools import cache, partial
from unittest import mock

import pytest

import fastrbs as rbs
from benchmarks.accuracy.heuristics_survey import LINKS, RULES, run
from benchmarks.accuracy.lasing_links import random_pumped_link
from fastrbs.laser.laser import Laser
from fastrbs.laser.levels import from_noise
from fastrbs.laser.loaded_trip import power_of
from fastrbs.laser.marching import March
from fastrbs.laser.settling import Settler
from fastrbs.laser.tuning import TUNING
from fastrbs.laser.work import Work
from fastrbs.units import mm
from tests.reference.cases import paper_link

SMALL = paper_link(1 * mm, 1)

SAVE_WORK = {
    "several fields": "degenerate",
    "raised loss at the start": "very low gain",
    "most growth": "very low gain",
    "hidden mode": "large lens",
    "steep gain": "high loss",
    "short first interval": "paper",
    "least start": "at threshold",
    "pure modes": "high loss",
    "well-conditioned modes": "high loss",
    "trips to adapt": "higher loss",
    "rough levels": "lower loss, finely",
}
# The link, its watts and the tolerance. The watts are those of accuracy=0.001, unless a comment says otherwise.
KEEP_THE_OUTPUT = {
    "prompt mean": ("higher loss", 0.03887, 0.03),
    "extrapolation": ("near threshold", 0.12025, 0.02),
    "longer reach at a low gain": ("very low gain", 0.001138, 0.02),
    "seeds of losing modes": ("low gain, uniform", 0.008946, 0.01),  # accuracy=0.003
    "high gain": ("high gain", 59.4, 0.01),  # 250 plain trips from noise on 256² and on 320² points
}
# Terms of the error. The lasing survey shows how often their sum covers the true error.
ADD_TO_THE_ERROR = {
    "error of the extrapolation": "small pump spot",
    "beat bias": "degenerate",
    "fringe bias": "higher loss",
    "undetermined shares": "equal beams",
    "least fall": "near threshold",
}


@cache
def with_all_rules(link):
    return run(LINKS[link])


def test_every_rule_has_a_test():
    with_their_own = {"halo", "steady shape", "least light", "least mean"}
    assert {*SAVE_WORK, *KEEP_THE_OUTPUT, *ADD_TO_THE_ERROR, *with_their_own} == set(RULES)


@pytest.mark.parametrize(("rule", "link"), SAVE_WORK.items())
def test_rule_saves_work(rule, link):
    usual = with_all_rules(link)
    assert usual.outputs.sum() > 0
    assert run(LINKS[link], rule, most_work=1.15 * usual.work).work > 1.15 * usual.work


@pytest.mark.parametrize("rule", KEEP_THE_OUTPUT)
def test_rule_keeps_the_output_right(rule):
    link, watts, tolerance = KEEP_THE_OUTPUT[rule]
    assert with_all_rules(link).outputs[0] == pytest.approx(watts, rel=tolerance)
    assert run(LINKS[link], rule).outputs[0] != pytest.approx(watts, rel=tolerance)


@pytest.mark.parametrize(("rule", "link"), ADD_TO_THE_ERROR.items())
def test_rule_is_a_large_part_of_the_error(rule, link):
    assert run(LINKS[link], rule).errors.sum() < 0.75 * with_all_rules(link).errors.sum()


def test_beam_that_lights_an_edge_is_marched_until_its_shape_is_steady():
    usual, hasty = with_all_rules("edge"), run(LINKS["edge"], "steady shape")
    assert hasty.work < usual.work
    assert usual.absorbed == pytest.approx(4.3, rel=0.1)  # a simulation in real time, in tests/reference/README.md


def test_light_that_goes_out_is_dimmed_in_small_steps():
    """A finer level may still lase, and must then find some light within the range of single precision."""
    laser, threshold = Laser.along(SMALL, 0.7, 0.01), rbs.lase(SMALL, 0).threshold

    def share_left():
        march = from_noise([laser], 0.8 * threshold, threshold, [0])
        march.advance(60, Work(0.01))
        return Settler(march, Work(0.01)).reading.forecast.factors.max()

    assert 1e-4 < share_left() < 0.1
    with mock.patch.multiple(TUNING, **RULES["least light"]):
        assert share_left() < 1e-6


def test_steady_light_stays_steady_on_a_new_grid_at_a_high_gain():
    link = replace(SMALL, attenuation=10)
    laser, threshold = Laser.along(link, 0.7, 0.01), rbs.lase(link, 0).threshold

    def change_in_the_first_trip():
        coarser, finer = from_noise([laser], 1e4, threshold, [0]), March([laser], [laser.level(1)], 1e4)
        coarser.advance(60, Work(0.01))
        finer.take_over(coarser)
        before = power_of(finer.states[0])
        finer.step(Work(0.01))
        return abs(power_of(finer.states[0]) / before - 1)

    assert change_in_the_first_trip() < 0.02
    with mock.patch.multiple(TUNING, **RULES["least mean"]):
        assert change_in_the_first_trip() > 0.02


def test_the_output_at_a_low_loss_scatters_unless_the_halo_has_time_to_adapt():
    """Without the rule, the output scatters by up to 0.5% when the pump changes in its fifth digit."""
    link, pump_power, reflectivity = random_pumped_link(2, "low gain")
    watts = pytest.approx(0.020641, rel=0.0015)  # from accuracy=0.001
    calls = [partial(rbs.lase, link, pump_power * (1 + change), reflectivity) for change in (0, 1e-5, -1e-5, -2e-5)]
    assert run(calls[0]).outputs[0] == watts
    assert not all(run(call, "halo").outputs[0] == watts for call in calls)
