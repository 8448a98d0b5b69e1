"""Steady states: against a passive solve, in the cases that are hard for them, and for several beams."""

import statistics
import timeit
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.accuracy.lasing_links import low_gain_link, pumped_link
from fastrbs.units import deg, mm, nm, um
from tests.reference.cases import bench_link, edge_rod, paper_link, rows

CONTEST = "lasing links: the link of the median ratio of lase to solve"
pytestmark = pytest.mark.filterwarnings("ignore:the wavelength is")


def median_seconds(call, repeat=3):
    return statistics.median(timeit.repeat(call, number=1, repeat=repeat))


def test_lasing_links(raced):
    pairs, ratios = [], []
    for row in rows("lasing"):
        link, pump_power, reflectivity = pumped_link(row)
        solve, lase = partial(rbs.solve, link), partial(rbs.lase, link, pump_power, reflectivity)
        assert lase().output_power == pytest.approx(row["output_power_w"], rel=0.03)
        pairs.append({"solve": solve, "lase": lase})
        ratios.append(median_seconds(lase) / median_seconds(solve))
    records = raced(CONTEST, pairs[ratios.index(statistics.median_low(ratios))], 9, seconds=0.05)
    records["lase"].notes.update(ratios_over_the_links=f"{min(ratios):.0f} to {max(ratios):.0f}")


@pytest.mark.full
def test_hard_cases(raced):
    inch, wide = bench_link(11.4 * mm), rbs.CatsEye(4 * mm, 8 * mm, lens="ideal", defocus=12 * um)
    one, two = rbs.CatsEye(11.4 * mm, 50 * mm), rbs.CatsEye(22.9 * mm, 100 * mm)
    tiny = rbs.Link(wide, replace(wide, defocus=627 * um), rbs.GainMedium(150 * um), rbs.Pose(z=0.1), 1550 * nm)
    lase = partial(rbs.lase, progress=False)
    calls = {
        "the paper's link": partial(lase, paper_link(x=0.2)),
        "aligned": partial(lase, paper_link()),
        "aligned, past an edge": partial(lase, replace(paper_link(), obstacles=[edge_rod(1 * mm)])),
        "ideal, r = 3 mm": partial(lase, bench_link(3 * mm), 30, 0.9),
        "ideal, r = 11.4 mm": partial(lase, inch, 30, 0.9),
        "parabolic, r = 11.4 mm": partial(lase, replace(inch, transmitter=one, receiver=one), 30, 0.9),
        "parabolic, r = 22.9 mm": partial(lase, replace(inch, transmitter=two, receiver=two), 30, 0.9),
        "low gain": partial(lase, *low_gain_link(rows("low_gain")[0])),
        "medium of 150 µm": partial(lase, tiny),
    }
    for x in (0.2, 0.5):
        oblique = rbs.Link(wide, wide, rbs.GainMedium(1.7 * mm), rbs.Pose(x=x, z=2))
        calls[f"±30°, x = {x} m"] = partial(lase, oblique, accuracy=0.03)
    assert calls["ideal, r = 11.4 mm"]().output_power == pytest.approx(16.5, rel=0.01)
    raced("hard steady states", calls, 3)


def random_receivers(seed):
    """Two to eight receivers of the paper's transmitter, inside both fields of view."""
    generator = np.random.default_rng(seed)
    count = (2, 3, 4, 8)[seed % 4]
    places = zip(generator.uniform(1.5, 2.5, count), *generator.uniform(-0.08, 0.08, (2, count)), strict=True)
    return [paper_link(z=z, x=x * z, y=y * z, tilt_x=generator.uniform(-3, 3) * deg) for z, x, y in places]


@pytest.mark.full
def test_several_receivers(raced):
    pairs, ratios = [], []
    for seed in range(12):
        links = random_receivers(seed)
        apart = partial(lambda links: [rbs.lase(link) for link in links], links)
        pairs.append({"each alone": apart, "together": partial(rbs.lase_together, links)})
        ratios.append(median_seconds(pairs[-1]["together"], 1) / median_seconds(apart, 1))
    records = raced(
        "several receivers: the scene of the median ratio", pairs[ratios.index(statistics.median_high(ratios))], 5
    )
    records["together"].notes.update(ratios_over_the_scenes=f"{min(ratios):.1f} to {max(ratios):.1f}")
