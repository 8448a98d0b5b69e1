"""The crossing of the room past one straight or round edge, as matrices in the tables' basis.

With N and F the two ends' functions carried to the edge's plane, the crossing's matrix is the integral of F N over the
open part of that plane. The obstacle covers one arc of each ring about the beam, so the integral round a ring has a
closed form. In a frame whose x axis points at the edge, the cosine and sine parts do not mix.

Only the smaller part of the plane is integrated: the covered part if the beam's axis is open, and else the open part.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.tables.trip import INBOUND, OUTBOUND, Trip, set_turns
from fastrbs.kernels.algebra import square, turn_state
from fastrbs.kernels.lanes import LANES, aligned, element, load, no_lanes, spread, store, times_i
from fastrbs.kernels.runtime.jit import lean_helper

REACH = 4.0  # Fresnel lengths beyond the rays that join the two discs, up to which the integral is taken
_FADING = 0.3  # of the outermost radius, over which the integrand is faded out; a hard end would diffract


class EdgeTables(NamedTuple):
    """What carries both ends' functions to any plane, by Hankel transforms. All is empty if there are no edges.

    spectra: [end, function, frequency], with the weights of the quadrature. phases: π λ κ² of each frequency κ.
    bessels: [order, frequency, radius], Jₘ(2π κ ρ) at radii ``step`` metres apart, starting one step below zero.
    orders: [end, function]. reciprocals: [m, entry], the denominators in ``_couple`` for the far end's functions.
    nodes, weights: Gauss's rule from 0 to 1. radii: of the two discs.
    """

    spectra: Array
    phases: Array
    bessels: Array
    step: float
    orders: Array
    reciprocals: Array
    nodes: Array
    weights: Array
    radii: tuple[float, float]
    wavelength: float


class Screen(NamedTuple):
    """The tables, and one thread's work arrays.

    fields: [end, ring, function], the functions on the edge's plane. arcs: [ring, 2], half the angle of the arc that
    is integrated, and the ring's weight. The others are scratch.
    """

    tables: EdgeTables
    fields: Array
    arcs: Array
    turns: Array
    coupled: Array
    spectrum: Array
    profile: Array
    stencils: Array
    harmonics: Array


def no_edges() -> EdgeTables:
    """The tables of a clear path. A kernel's arguments must have the same types with and without an edge."""
    empty = np.zeros(0)
    bessels, orders = np.zeros((0, 0, 0), np.float32), np.zeros((2, 0), int)
    return EdgeTables(aligned(2, 0, 0), empty, bessels, 1.0, orders, aligned(0, 0), empty, empty, (0.0, 0.0), 0.0)


def empty_screen(tables: EdgeTables) -> Screen:
    """Work arrays for these tables."""
    size, rings = tables.orders.shape[1], len(tables.nodes)
    return Screen(
        tables,
        fields=aligned(2, rings, size),
        arcs=np.zeros((rings, 2)),
        turns=aligned(rings, 2 * size),
        coupled=aligned(rings, 2 * size),
        spectrum=aligned(2, len(tables.phases)),
        profile=np.zeros((2, tables.bessels.shape[2]), np.float32),
        stencils=np.zeros((rings, 5), np.float32),
        harmonics=np.zeros((2, len(tables.bessels)), complex),
    )


@lean_helper
def _set_rings(screen: Screen, beam: Any) -> int:
    """Place the rings from the edge outwards. Returns how many radii of the Bessel table they need."""
    tables, depth, clearance, curvature = screen.tables, beam.edge_depth, beam.edge_clearance, beam.edge_curvature
    fresnel = math.sqrt(tables.wavelength * max(depth * (1 - depth), _FADING**2) / beam.vergence)
    outermost = tables.radii[0] * (1 - depth) + tables.radii[1] * depth + REACH * fresnel
    outermost = min(outermost, (tables.bessels.shape[2] - 4) * tables.step)
    innermost = min(abs(clearance), outermost)
    for ring, node in enumerate(tables.nodes):
        # An arc grows as the root of the distance from the edge, and so is smooth in this variable.
        radius = innermost + (outermost - innermost) * node**2
        fade = math.sin(math.pi / 2 * min((1 - radius / outermost) / _FADING, 1.0)) ** 2
        # The law of cosines, in the triangle of the beam's axis, the edge's centre of curvature and the arc's end.
        cosine = (2 * clearance + curvature * (radius**2 + clearance**2)) / (2 * radius * (1 + curvature * clearance))
        screen.arcs[ring, 0] = math.acos(min(max(cosine if clearance >= 0 else -cosine, -1.0), 1.0))
        screen.arcs[ring, 1] = fade * radius * 2 * node * (outermost - innermost) * tables.weights[ring]
        below, x = divmod(radius / tables.step, 1.0)
        stencil = screen.stencils[ring]  # Lagrange's cubic through four radii, and the first of them
        stencil[0], stencil[1] = -x * (x - 1) * (x - 2) / 6, (x + 1) * (x - 1) * (x - 2) / 2
        stencil[2], stencil[3], stencil[4] = -(x + 1) * x * (x - 2) / 2, (x + 1) * x * (x - 1) / 6, below
    return int(outermost / tables.step) + 4


@lean_helper
def _carry(screen: Screen, end: int, distance: float, radii: int) -> None:
    """Carry one end's functions over a distance, and interpolate them on the rings."""
    tables, profile, transfer, spectrum = screen.tables, screen.profile, screen.spectrum[0], screen.spectrum[1]
    _, frequencies, width = tables.bessels.shape
    for index in range(frequencies):
        transfer[index] = cmath.rect(1.0, -distance * tables.phases[index])
    for function, order in enumerate(tables.orders[end]):
        for index in range(frequencies):
            spectrum[index] = transfer[index] * tables.spectra[end, function, index]
        bessels = tables.bessels[order]
        for at in range(0, radii, 4 * LANES):  # each vector holds 2 LANES real numbers
            real = imag = next_real = next_imag = no_lanes()
            for index in range(frequencies):
                value, row = element(spectrum, index), index * width + at
                real += load(bessels, row) * spread(value.real)
                imag += load(bessels, row) * spread(value.imag)
                next_real += load(bessels, row + 2 * LANES) * spread(value.real)
                next_imag += load(bessels, row + 2 * LANES) * spread(value.imag)
            store(profile, at, real)
            store(profile, at + 2 * LANES, next_real)
            store(profile, width + at, imag)
            store(profile, width + at + 2 * LANES, next_imag)
        for ring in range(len(screen.arcs)):
            stencil, first = screen.stencils[ring], int(screen.stencils[ring, 4])
            along = across = np.float32(0)
            for tap in range(4):
                along += stencil[tap] * element(profile, first + tap)
                across += stencil[tap] * element(profile, width + first + tap)
            screen.fields[end, ring, function] = complex(along, across)


@lean_helper
def _couple(screen: Screen, order: int, sign: float) -> None:
    """coupled[ring] = the far functions times their integrals over the arc with cos mθ, and then with sin mθ.

    From -α to α, cos mθ cos m′θ gives sin((m′ - m)α) / (m′ - m) + sin((m′ + m)α) / (m′ + m). The sines give the
    difference of those terms. A term whose denominator is zero is α.
    """
    size, reciprocals = screen.fields.shape[2], screen.tables.reciprocals[order]
    for ring in range(len(screen.arcs)):
        half_angle, weight = screen.arcs[ring]
        cosine, sine = spread(math.cos(order * half_angle)), spread(math.sin(order * half_angle))
        for at in range(0, size, LANES):
            row = 2 * ring * size + at
            first, second = load(screen.turns, row + size) * cosine, load(screen.turns, row) * sine
            limit = load(reciprocals, 2 * size + at) * spread(half_angle)
            lower = (first - second) * load(reciprocals, at) + limit
            upper = (first + second) * load(reciprocals, size + at) + limit * spread(order == 0)
            far = load(screen.fields[1], ring * size + at) * spread(sign * weight)
            store(screen.coupled, row, far * (lower + upper))
            store(screen.coupled, row + size, far * (lower - upper))


@lean_helper
def _integrate(out: Array, screen: Screen, sign: float) -> None:
    """out = sign times the integral of F N over the arcs, in panels whose rows are the far functions."""
    _, rings, size = screen.fields.shape
    near, coupled, order = screen.fields[0], screen.coupled, -1
    for column in range(size):
        if order != screen.tables.orders[0, column]:
            order = screen.tables.orders[0, column]
            _couple(screen, order, sign)
        for at in range(0, size, LANES):
            cosine_real = cosine_imag = sine_real = sine_imag = no_lanes()
            for ring in range(rings):
                value, row = element(near, ring * size + column), 2 * ring * size + at
                cosine_real += load(coupled, row) * spread(value.real)
                cosine_imag += load(coupled, row) * spread(value.imag)
                sine_real += load(coupled, row + size) * spread(value.real)
                sine_imag += load(coupled, row + size) * spread(value.imag)
            store(out, 2 * (at * size + column * LANES), cosine_real + times_i(cosine_imag))
            store(out, 2 * (at * size + column * LANES) + LANES, sine_real + times_i(sine_imag))


@lean_helper
def _place(row: int, column: int, size: int) -> int:
    """Where an entry of the cosine part lies in a matrix of panels. That of the sine part is ``LANES`` further on."""
    return 2 * (row // LANES * size + column) * LANES + row % LANES


@lean_helper
def set_edge(screen: Screen, trip: Trip, beam: Any) -> None:
    """Replace the clear crossing, which ``set_pose`` has put in the trip, by the crossing past the pose's edge."""
    orders, size, length = screen.tables.orders, screen.fields.shape[2], 1 / beam.vergence
    radii, axis_open = _set_rings(screen, beam), beam.edge_clearance >= 0
    _carry(screen, 0, beam.edge_depth * length, radii)
    _carry(screen, 1, (1 - beam.edge_depth) * length, radii)
    for ring in range(len(screen.arcs)):
        set_turns(screen.turns[ring], orders[1], cmath.rect(1.0, screen.arcs[ring, 0]))
    dense, outbound = trip.matrices[INBOUND], trip.matrices[OUTBOUND]
    _integrate(dense, screen, -1.0 if axis_open else 1.0)
    at = 0
    for panel in range(size // LANES if axis_open else 0):
        for column in range(trip.spans[OUTBOUND, panel, 0], trip.spans[OUTBOUND, panel, 1]):
            for part in range(2):
                place = _place(panel * LANES, column, size) + part * LANES
                store(dense, place, load(dense, place) + load(outbound, at))
            at += LANES
    for at in range(0, dense.size, LANES):
        store(outbound, at, load(dense, at))
    for row in range(size):  # by reciprocity, the way back is the transpose
        for column in range(size):
            here, there = _place(row, column, size), _place(column, row, size)
            dense[there], dense[there + LANES] = outbound[here], outbound[here + LANES]

    bearing = cmath.rect(1.0 if axis_open else -1.0, beam.edge_bearing)  # towards the middle of the arcs
    set_turns(trip.edge_turns, orders[0], bearing)
    set_turns(trip.turns, orders[1], complex(beam.azimuth_cosine, beam.azimuth_sine) * bearing.conjugate())


@lean_helper
def power_on_arcs(screen: Screen, trip: Trip, end: int, state: Array) -> float:
    """The power that lands on the arcs, of a state that leaves one end."""
    orders, harmonics, turned = screen.tables.orders[end], screen.harmonics, trip.spare
    turn_state(turned, state, trip.turns if end else trip.edge_turns, -1.0 if end else 1.0)
    count, power = harmonics.shape[1], 0.0
    for ring in range(len(screen.arcs)):
        half_angle, weight = screen.arcs[ring]
        for order in range(count):
            harmonics[0, order] = harmonics[1, order] = 0
        for function, order in enumerate(orders):
            harmonics[0, order] += screen.fields[end, ring, function] * turned[function]
            harmonics[1, order] += screen.fields[end, ring, function] * turned[orders.size + function]
        # The midpoint rule over half the arc. On the other half the sine part has the opposite sign.
        points = int(count * half_angle / 2) + 2
        phasor, step = cmath.rect(1.0, half_angle / (2 * points)), cmath.rect(1.0, half_angle / points)
        for _ in range(points):
            even, odd, wave = 0j, 0j, 1 + 0j
            for order in range(count):
                even, odd = even + harmonics[0, order] * wave.real, odd + harmonics[1, order] * wave.imag
                wave *= phasor
            power += 2 * weight * half_angle / points * (square(even) + square(odd))
            phasor *= step
    return power
