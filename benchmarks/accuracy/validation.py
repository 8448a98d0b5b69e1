"""Write docs/validation.md: our values beside published ones, closed forms and independent computations."""

import math
import warnings
from dataclasses import replace

import numpy as np

import fastrbs as rbs
from benchmarks.accuracy.lasing_links import intruded_link, low_gain_link, pumped_link
from benchmarks.accuracy.row_of_irises import surviving_power
from benchmarks.machine import ROOT, markdown_table
from fastrbs.units import deg, mm, nm
from tests.reference.cases import XIA_BY_DISTANCE, edge_rod, link_of, paper_link, resonator, rows, trains, xia_link

WAVELENGTH = 1064 * nm


def loss(cavity, accuracy=1e-5) -> float:
    return 1 - rbs.solve(cavity, accuracy=accuracy).gamma


def slepian() -> str:
    table = []
    for c, value in ((1, 0.57258178), (4, 0.99588549), (5, 0.99935241)):
        ours = math.sqrt(1 - loss(resonator(c / (2 * np.pi), 0, "square"), 1e-8))
        table.append([str(c), f"{value:.8f}", f"{ours:.8f}"])
    return markdown_table(["c = 2πN", "Slepian's λ₀(c)", "√γ"], table)


def vainshtein() -> str:
    table = []
    for number in (2, 5, 10, 20, 40):
        reach = math.sqrt(8 * np.pi * number) + 0.824
        asymptote = 1 - math.exp(-8 * 2.404826**2 * 0.824 * reach / (reach**2 + 0.824**2) ** 2)
        ours = loss(resonator(number, 1))
        table.append([str(number), f"{asymptote:.4e}", f"{ours:.4e}", f"{ours / asymptote - 1:+.1%}"])
    return markdown_table(["N", "Vainshtein's loss per transit", "1 − γ", "difference"], table)


def gaussian() -> str:
    table = []
    for radii in ((1.5, 1.5), (3, 5), (math.inf, 2)):
        g = [1 - 1 / radius for radius in radii]
        mode = rbs.solve(
            rbs.Resonator(tuple(rbs.Mirror(2.4 * mm, radius) for radius in radii), 1, WAVELENGTH), accuracy=1e-6
        )
        for side in (0, 1):
            field = mode.field(f"m{side + 1}")
            ours = 2 * math.sqrt(np.average(field.x**2, weights=field.intensity.sum(axis=0)))
            waist = math.sqrt(WAVELENGTH / np.pi * math.sqrt(g[1 - side] / (g[side] * (1 - g[0] * g[1]))))
            table.append([f"{radii[0]:g}, {radii[1]:g}", f"M{side + 1}", f"{waist * 1e6:.1f}", f"{ours * 1e6:.1f}"])
    return markdown_table(["R₁, R₂ (m)", "mirror", "closed form (µm)", "ours (µm)"], table)


def quadrature() -> str:
    table = []
    for row in rows("resonators"):
        found = rbs.modes(resonator(row["fresnel_number"], row["g"], row["aperture"]), 3, accuracy=1e-5)
        losses = [1 - mode.gamma for mode in found]
        values = (row["loss_per_transit"], losses[0], row["next_loss_per_transit"], losses[1])
        table.append(
            [row["aperture"], f"{row['fresnel_number']:.3g}", f"{row['g']:g}", *(f"{value:.4e}" for value in values)]
        )
    return markdown_table(["mirrors", "N", "g", "loss", "ours", "next mode's loss", "ours"], table)


def ideal_limit() -> str:
    plane, table = loss(resonator(1, 1)), []
    for focal_length in (20, 5, 1.25):
        eye = rbs.CatsEye(1 * mm, focal_length * mm, lens="ideal")
        ours = loss(rbs.Link(eye, eye, rbs.GainMedium(1 * mm), rbs.Pose(z=mm**2 / WAVELENGTH)), 1e-4)
        table.append([f"{focal_length:g}", f"{ours:.4f}", f"{ours / plane - 1:.1%}"])
    return markdown_table(["f (mm)", "1 − γ", f"above the plane mirrors' {plane:.4f}"], table)


def links() -> str:
    table = []
    for method in ("auto", "nufft", "cubic", "linear"):
        worst = max(abs(rbs.solve(link_of(row), method).gamma - row["gamma"]) for row in rows("links"))
        table.append([f"γ, `{method}`", f"{worst:.1e}"])
    worst = max(abs(rbs.modes(link_of(row), 2)[1].gamma - row["gamma_next"]) for row in rows("links"))
    return markdown_table(["quantity", "largest difference"], [*table, ["the next mode's γ", f"{worst:.1e}"]])


def edges() -> str:
    table = []
    for row in rows("edge"):
        mode = rbs.solve(replace(paper_link(), obstacles=[edge_rod(row["edge_mm"] * mm)]))
        table.append([f"{row['edge_mm']:g}", f"{row['gamma']:.4f}", f"{mode.gamma:.4f}"])
    return markdown_table(["edge (mm)", "reference γ", "ours"], table)


def lenses() -> str:
    table = [
        [str(index + 1), f"{gamma:.4f}", f"{rbs.solve(link).gamma:.4f}"] for index, (link, gamma) in enumerate(trains())
    ]
    return markdown_table(["row", "reference γ", "ours"], table)


def lasing() -> str:
    table = []
    for index, row in enumerate(rows("lasing")):
        link, pump, reflectivity = pumped_link(row)
        beam = rbs.lase(link, pump, reflectivity)
        formula = rbs.power_budget(beam.gamma, link.gain, pump, reflectivity).output_power
        watts = (f"{value:.2f}" for value in (row["output_power_w"], beam.output_power, formula))
        table.append([str(index + 1), f"{row['lasing_modes']:g}", *watts])
    return markdown_table(["row", "modes", "reference (W)", "`lase`", "the paper's formula"], table)


def intrusion() -> str:
    table = []
    for row in rows("intrusion"):
        beam = rbs.lase(intruded_link(row["edge_mm"] * mm))
        watts = (row["output_power_w"], beam.output_power, row["absorbed_power_w"], beam.absorbed_power[0])
        table.append([f"{row['edge_mm']:g}", *(f"{value:.2f}" for value in watts)])
    return markdown_table(["edge (mm)", "output (W)", "ours", "absorbed (W)", "ours"], table)


def low_gain() -> str:
    table = [
        [
            f"{row['pump_power_w']:g}",
            f"{row['output_reflectivity']:g}",
            f"{row['output_power_w'] * 1e3:.2f}",
            f"{rbs.lase(*low_gain_link(row)).output_power * 1e3:.2f}",
        ]
        for row in rows("low_gain")
    ]
    return markdown_table(["pump (W)", "R", "reference (mW)", "`lase`"], table)


def xia() -> str:
    cases = [(f"f = 20 mm, {z:g} m", xia_link(20 * mm, z=z), theirs) for z, theirs in XIA_BY_DISTANCE.items()]
    cases.append(("f = 10 mm, 2 m, 8 cm aside", xia_link(10 * mm, x=0.08, z=2), 0.616))
    cases.append(("f = 20 mm, 1 m, tilted by 15°", xia_link(20 * mm, z=1, tilt_y=15 * deg), 0.916))
    table = []
    for name, link, theirs in cases:
        ours = rbs.solve(link, accuracy=1e-4).gamma ** 2
        table.append([name, f"{theirs:g}", f"{ours:.4f}", f"{ours - theirs:+.4f}"])
    return markdown_table(["link", "their γ²", "ours", "difference"], table)


def irises() -> str:
    link = xia_link(10 * mm, x=0.08, z=2)
    return f"{surviving_power(link, irises=True):.3f} with the irises, and {surviving_power(link, irises=False):.3f}"


PAGE = """# Validation

This page compares fastrbs with closed forms and with other computations. **No measured link has been reproduced.**

`make validation` writes the page. N = a²/λL is the Fresnel number of mirrors of radius a at a distance L, and g = 1 −
L/R is the stability parameter of a mirror with the radius of curvature R. The reference tables are in the folder
`tests/reference` of the repository, whose README says how each was computed.

## Another group's simulation: Xia and others

The repository `Collin911/Resonant-Beam-System-w-portable-auto-protection` holds the simulated curves of Xia and others
(IEEE Internet of Things Journal, 2023). Its scripts have r = r_g = 1.2 mm, l = f + f²/(6 m) and 1064 nm.

{xia}

On the axis, the two simulations agree within 0.001 up to 2.5 m, and within 0.015 beyond that. They disagree in the last
two rows. We have read their scripts, but have not run them, and found a step in each case that our model does not have.

- **The offset receiver.** `oneRoundtripWithPB_V4_multipleV.m` passes the transmitter's aperture to every hop of the
  sliding window. The empty room then acts as a row of irises, which guides the beam. Our own small model of that
  scheme, `benchmarks/accuracy/row_of_irises.py`, gives γ² = {irises} without them.
  So the irises explain most of the difference. We have not traced the rest.
- **The tilted receiver.** `Cast_TiltPlane.m` rotates the spectrum, and then shifts its peak back to zero frequency.
  That removes the tilt of the beam, and with it the limit on the field of view. For this cat's eye, the ray through
  the pupil meets the rim of the lens at 3.4°. We have not modelled this step.

## Confocal square mirrors: Slepian

A confocal strip resonator keeps the prolate eigenvalue λ₀(2πN) of its power per transit, and a square one λ₀².

{slepian}

The `direct` method itself uses prolate functions, of another bandwidth. So the tests also compare the sliding window,
which uses none, with the table of resonators below.

## Plane circular mirrors: Vainshtein

For large N, the loss per transit tends to 1 − exp(−α), with α = 8κ²δ(M + δ)/[(M + δ)² + δ²]², M = √(8πN), δ = 0.824 and
κ = 2.404826. This formula is itself wrong by a few percent at these N. The quadrature below is the exact comparison.

{vainshtein}

## Stable resonators: the Gaussian beam

The 1/e² radius on each mirror, for L = 1 m and mirrors of radius 2.4 mm, against
w₁² = (λL/π) √(g₂ / (g₁ (1 − g₁g₂))).

{gaussian}

## Symmetric resonators: quadrature of the Fresnel integral

The table gives the loss per transit, from `modes` with `accuracy=1e-5`.

{quadrature}

## A link with ideal lenses tends to the plane resonator

Here r = 1 mm and N = 1. The link loses a little more than plane mirrors do, because the rims of its lenses are a focal
length away from the pupils. That excess is proportional to √f.

{ideal_limit}

## Links: exact angular spectrum on fine grids

All 29 reference links are solved with default arguments. The reference values are accurate to 5e-4.

{links}

## A straight edge half way along a link

A rod of radius 8 mm is the edge, in the aligned 2 m link. The reference values are accurate to 1e-3.

{edges}

## Lenses in front of the medium

These links have Keplerian telescopes, Galilean telescopes or thermal lenses. The reference is a paraxial computation
that is accurate to 1e-3.

{lenses}

## Saturated output

The reference steady states were built from explicit modes, and are accurate to about 1%. Row 5 has a Gaussian pump,
which the paper's formula ignores.

{lasing}

The next rows are just above the threshold, with output couplers of 99% and more. Their reference is a march of a round
field, which agrees with the overlap integral of a Gaussian beam to four digits in the first row, and within 4% in the
others.

{low_gain}

With an edge in the beam, the reference is a march on a plain grid with a short running mean, which absorbs too little.
A simulation in real time gives 68.7 W and 53.9 W of output, and absorbs 4.3 W and 8.9 W.

{intrusion}
"""

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the (wavelength is|gain medium's pump_radius)")  # the tables keep the defaults
    makers = (
        xia,
        irises,
        slepian,
        vainshtein,
        gaussian,
        quadrature,
        ideal_limit,
        links,
        edges,
        lenses,
        lasing,
        low_gain,
        intrusion,
    )
    tables = {make.__name__: make() for make in makers}
    (ROOT / "docs" / "validation.md").write_text(PAGE.format(**tables), encoding="utf-8")
    print("Wrote docs/validation.md")
