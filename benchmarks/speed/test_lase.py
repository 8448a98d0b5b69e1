"""A steady state against a passive solve, over the links of lasing.csv."""

import statistics
import timeit
from functools import partial

import pytest

import fastrbs as rbs
from benchmarks.accuracy.lasing_links import pumped_link
from benchmarks.reference import rows

CONTEST = "lasing links: the link of the median ratio of lase to solve"


def median_seconds(call):
    return statistics.median(timeit.repeat(call, number=1, repeat=3))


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
