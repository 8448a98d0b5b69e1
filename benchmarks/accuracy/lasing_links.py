"""The pumped links of lasing.csv and intrusion.csv."""

from dataclasses import replace

import fastrbs as rbs
from benchmarks.reference import link_of
from fastrbs.units import mm


def pumped_link(row: dict) -> tuple[rbs.Link, float, float]:
    """The link, pump power and output reflectivity of a row of lasing.csv."""
    link = link_of(row)
    if row["pump_radius_mm"]:
        link = replace(link, gain=replace(link.gain, pump_radius=row["pump_radius_mm"] * mm))
    return link, row["pump_power_w"], row["output_reflectivity"]


def intruded_link(edge: float) -> rbs.Link:
    """The link of intrusion.csv, with all x beyond ``edge`` blocked."""
    eye, radius = rbs.CatsEye(2 * mm, 40 * mm, 40.27 * mm), 0.1
    rod = rbs.Rod((edge + radius, -1, 1.02), (edge + radius, 1, 1.02), radius)
    return rbs.Link(eye, eye, rbs.GainMedium(2 * mm), rbs.Pose(z=2), obstacles=[rod])
