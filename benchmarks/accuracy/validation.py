"""Write docs/validation.md: our values beside published ones, closed forms and independent computations."""

import math
from dataclasses import replace

import numpy as np

import fastrbs as rbs
from benchmarks.accuracy.lasing_links import intruded_link, pumped_link
from benchmarks.machine import ROOT, markdown_table
from benchmarks.reference import XIA_BY_DISTANCE, edge_rod, link_of, paper_link, resonator, rows, trains, xia_link
from fastrbs.units import deg, mm, nm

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


def xia() -> str:
    cases = [(f"f = 20 mm, {z:g} m", xia_link(20 * mm, z=z), theirs) for z, theirs in XIA_BY_DISTANCE.items()]
    cases.append(("f = 10 mm, 2 m, 8 cm aside", xia_link(10 * mm, x=0.08, z=2), 0.616))
    cases.append(("f = 10 mm, tilted by 15°", xia_link(10 * mm, z=2, tilt_y=15 * deg), 0.92))
    table = []
    for name, link, theirs in cases:
        ours = rbs.solve(link, accuracy=1e-4).gamma ** 2
        table.append([name, f"{theirs:g}", f"{ours:.4f}", f"{ours - theirs:+.4f}"])
    return markdown_table(["link", "their γ²", "ours", "difference"], table)


PAGE = """# Validation

`make validation` writes this page. N = a²/λL is the Fresnel number of mirrors of radius a, and g = 1 − L/R. The
reference tables and their methods are in [tests/reference](../tests/reference/README.md).

**No measured link has been reproduced.** Everything here is a closed form or another computation.

## Another group's simulation: Xia and others

The repository `Collin911/Resonant-Beam-System-w-portable-auto-protection` holds the simulated curves of Xia and others
(IEEE Internet of Things Journal, 2023). Its scripts have r = r_g = 1.2 mm, l = f + f²/(6 m) and 1064 nm.

{xia}

On the axis we agree within 1e-3 up to 2.5 m, and within 0.015 beyond. Off it we disagree, and have not traced why.
Their link keeps 0.92 at a tilt of 15°, although such a cat's eye's field of view ends at 6.9°.

## Confocal square mirrors: Slepian

A confocal strip resonator keeps the prolate eigenvalue λ₀(2πN) of its power per transit, and a square one λ₀².

{slepian}

The one-step channel itself uses prolate functions, of another bandwidth. The tests hold the sliding window, which uses
none, to the resonator table too.

## Plane circular mirrors: Vainshtein

The asymptote is 1 − exp(−α), with α = 8κ²δ(M + δ)/[(M + δ)² + δ²]², M = √(8πN), δ = 0.824 and κ = 2.404826. It is
itself a few percent off at these N; the quadrature below is the exact comparison.

{vainshtein}

## Stable resonators: the Gaussian beam

The 1/e² radius on each mirror, for L = 1 m and mirrors of radius 2.4 mm, against
w₁² = (λL/π) √(g₂ / (g₁ (1 − g₁g₂))).

{gaussian}

## Symmetric resonators: quadrature of the Fresnel integral

Loss per transit, from `modes` with `accuracy=1e-5`.

{quadrature}

## A link with ideal lenses tends to the plane resonator

r = 1 mm and N = 1. The excess comes from the lens rims a focal length from the pupils, and goes as √f.

{ideal_limit}

## Links: exact angular spectrum on fine grids

All 29 reference links, with default arguments. The table is good to 5e-4.

{links}

## A straight edge half way along a link

The aligned 2 m link, with a rod of radius 8 mm as the edge. The table is good to 1e-3.

{edges}

## Lenses in front of the medium

Keplerian and Galilean telescopes and thermal lenses, against a paraxial computation that is good to 1e-3.

{lenses}

## Saturated output

Against steady states that were built from explicit modes, good to about 1%. Row 5 has a Gaussian pump, which the
formula ignores.

{lasing}

With an edge in the beam, against marching on a plain grid, good to 1% in the output and 5% in the absorbed power:

{intrusion}
"""

if __name__ == "__main__":
    makers = (xia, slepian, vainshtein, gaussian, quadrature, ideal_limit, links, edges, lenses, lasing, intrusion)
    tables = {make.__name__: make() for make in makers}
    (ROOT / "docs" / "validation.md").write_text(PAGE.format(**tables), encoding="utf-8")
    print("Wrote docs/validation.md")
