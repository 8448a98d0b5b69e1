"""Pumped links: those of lasing.csv and intrusion.csv, and seeded random ones."""

import math
from dataclasses import replace

import numpy as np

import fastrbs as rbs
from benchmarks.accuracy.random_links import (
    aberration,
    fresnel_number,
    random_link,
    random_obstructed_link,
    random_real_link,
)
from fastrbs.units import mm
from tests.reference.cases import link_of

# The fine runs of larger links take minutes each.
MOST_FRESNEL_NUMBER, MOST_ABERRATION = 10, 40
LEAST_GAMMA = 0.2
KINDS = ("room", "room", "low gain", "room", "real lenses", "room", "large lens")  # seeds take these in turn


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


def low_gain_link(row: dict) -> tuple[rbs.Link, float, float]:
    """The link, pump power and output reflectivity of a row of low_gain.csv."""
    eye = rbs.CatsEye(3 * mm, 20 * mm, lens="ideal", defocus=0.1 * mm)
    gain = rbs.GainMedium(
        row["gain_radius_mm"] * mm,
        internal_transmission=row["internal_transmission"],
        pump_radius=row["pump_radius_mm"] and row["pump_radius_mm"] * mm,
    )
    return rbs.Link(eye, eye, gain, rbs.Pose(z=1)), row["pump_power_w"], row["output_reflectivity"]


def _room_link(seed: int, generator: np.random.Generator, real: bool) -> rbs.Link:
    """One in four has a Gaussian pump, and one in five of those with thin lenses has obstacles."""
    draw = random_real_link if real else random_link if seed % 5 else random_obstructed_link
    while True:
        link = draw(int(generator.integers(2**31)))
        if not real and (fresnel_number(link) > MOST_FRESNEL_NUMBER or aberration(link) > MOST_ABERRATION):
            continue
        if rbs.solve(link).gamma >= LEAST_GAMMA:
            break
    if seed % 4 == 1:
        link = replace(link, gain=replace(link.gain, pump_radius=generator.uniform(0.3, 1.2) * link.gain.radius))
    return link


def _laboratory_link(generator: np.random.Generator, large: bool, transmission: float) -> rbs.Link:
    """A stable cavity whose medium clears the Gaussian beam. Two in three have a pump spot of about the beam's size."""
    distance, focal_length = generator.uniform(0.5, 2), generator.uniform(20, 100) * mm
    radius = focal_length * generator.uniform(0.15, 0.25) if large else generator.uniform(2.5, 3.5) * mm
    defocus = (1 - generator.uniform(0.3, 0.9)) * focal_length**2 / distance
    eye = rbs.CatsEye(
        radius, focal_length, defocus=defocus, lens="parabolic" if large and generator.random() < 0.5 else "ideal"
    )
    link = rbs.Link(eye, eye, rbs.GainMedium(1 * mm), rbs.Pose(z=distance, x=generator.uniform(0, 0.01) * distance))
    beam = rbs.stability(link).radius_at_gain
    spot = generator.uniform(0.3, 1.5) * beam if generator.random() < 2 / 3 else None
    gain = rbs.GainMedium(generator.uniform(2, 3) * beam, internal_transmission=transmission, pump_radius=spot)
    return replace(link, gain=gain)


def random_pumped_link(seed: int, kind: str = "room") -> tuple[rbs.Link, float, float]:
    """A link pumped at 1.02 to 10 times its threshold, with its pump power and output reflectivity."""
    generator = np.random.default_rng(seed)
    if kind == "low gain":
        loss = math.exp(generator.uniform(math.log(3e-4), math.log(1e-2)))
        link, reflectivity = (
            _laboratory_link(generator, large=False, transmission=1 - loss),
            1 - loss * generator.uniform(0.5, 3),
        )
    else:
        link = (
            _laboratory_link(generator, large=True, transmission=0.99)
            if kind == "large lens"
            else _room_link(seed, generator, real=kind == "real lenses")
        )
        reflectivity = generator.uniform(0.5, 0.95)
    threshold = rbs.lase(link, 0.0, reflectivity).threshold
    return link, threshold * math.exp(generator.uniform(math.log(1.02), math.log(10))), reflectivity
