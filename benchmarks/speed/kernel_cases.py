"""Every kernel on a square array, beside its NumPy or SciPy equivalent."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from fastrbs.kernels import elementwise, gain, interpolation, krylov, masks, phases
from fastrbs.kernels.marginals import power_by_place
from fastrbs.kernels.polynomials import legendre_rows
from fastrbs.kernels.runtime.threads import bind, run
from fastrbs.waves.edges import RAMP
from fastrbs.waves.grid import cycles, rotation


class Case(NamedTuple):
    """Both calls return their result, and agree on their first call. ``arrays`` counts whole arrays read or written."""

    ours: Callable[[], np.ndarray]
    plain: Callable[[], np.ndarray]
    arrays: float
    tolerance: float = 1e-9


CASES: dict[str, Callable[[int], Case]] = {}
COMPUTE_BOUND = ("quadratic_phase", "pupil_phase", "transfer_function", "gather_cubic")
SERIAL = (
    "orthonormalise",
    "compare_fields",
    "masked_misfit",
    "legendre_rows",
    "scatter_columns",
    "gather_columns",
    "saturate",
    "amplify",
)


def case(builder):
    CASES[builder.__name__] = builder
    return builder


def _field(size, turns=3):
    """A smooth field of unit modulus, so that repeated products neither overflow nor vanish."""
    wave = np.exp(2j * np.pi * turns * np.arange(size) / size)
    return np.outer(wave, wave**2)


def _axis(size):
    x = np.linspace(-0.5, 0.5, size)
    return x, x[:, None]


def _ramp(depth):
    return np.clip((depth + 1) / 2, 0, 1)


def _ours(kernel, out, *arguments):
    step = bind(kernel, out, *arguments)
    return lambda: (step(), out)[1]


def _afresh(kernel, out, *arguments):
    """For masks, which would fade their array to slow denormal numbers if applied again and again."""
    step = bind(kernel, out, *arguments)
    return lambda: (out.fill(1), step(), out)[2]


@case
def multiply_flipped(size):
    a, b = _field(size), _field(size, 5)
    return Case(_ours(elementwise.multiply_flipped, a.copy(), a, b), lambda: np.roll(a[::-1, ::-1], 1, (0, 1)) * b, 3)


@case
def multiply_outer(size):
    a, rim = _field(size), np.where(np.arange(size) % 7, 1.0, 0.0)
    table = np.outer(rim, rim)
    return Case(_ours(masks.multiply_outer, a.copy(), rim, rim), lambda: np.multiply(a, table, out=a), 2)


@case
def roll_window(size):
    a = _field(size)
    return Case(_ours(elementwise.roll_window, a.copy(), a, size // 2, size // 2), lambda: np.fft.fftshift(a), 2)


def _transposing(size, kernel):
    work = np.pad(_field(size), ((0, 0), (0, 8)))  # with spare points, as in the filter
    block, columns = _field(size, 5)[:16].copy(), np.arange(size)
    pair = (work.copy(), block.copy())[:: 1 if kernel is elementwise.scatter_columns else -1]

    def ours():
        for first in range(0, size, 16):
            kernel(*pair, columns, first, 16)
        return pair[0]

    def plain():
        for first in range(0, size, 16):
            if kernel is elementwise.scatter_columns:
                work[:, first : first + 16] = block[:, columns].T
            else:
                block[:, columns] = work[:, first : first + 16].T
        return work if kernel is elementwise.scatter_columns else block

    return Case(ours, plain, 1)


@case
def scatter_columns(size):
    return _transposing(size, elementwise.scatter_columns)


@case
def gather_columns(size):
    return _transposing(size, elementwise.gather_columns)


@case
def quadratic_phase(size):
    x, y = _axis(size)
    ours = _ours(phases.quadratic_phase, _field(size), x, x, (30.0, 4.0, 20.0, 5.0, 3.0), 1.0)
    return Case(ours, lambda: np.exp(2j * np.pi * ((30 * x**2 + 5 * x) + (20 * y**2 + 3 * y) + 4 * x * y)), 1)


@case
def pupil_phase(size):
    x, y = _axis(size)
    ours = _ours(phases.pupil_phase, _field(size), x, (1.0, 0.0, 1.0), 900.0, 901.0)
    return Case(ours, lambda: np.exp(2j * np.pi * (1802 * (np.sqrt(1 - (q := x**2 + y**2)) - 1) + 900 * q)), 1)


@case
def transfer_function(size):
    u, v = _axis(size)
    ours = _ours(phases.transfer_function, _field(size), u, u, (0.0, 0.0), (7.0, 0.0, 900.0), 0.0, 1.0)
    return Case(ours, lambda: np.exp(2j * np.pi * (900 * (np.sqrt(1 - u**2 - v**2) - 1) + 7 * u)), 1)


@case
def clip_disc(size):
    (x, y), pitch = _axis(size), 1 / (size - 1)
    ours = _afresh(masks.clip_disc, _field(size), (pitch, 0.0, 0.0, pitch), (-0.5, -0.5), 0.4, 4 * pitch, RAMP)
    return Case(ours, lambda: _ramp((0.4 - np.sqrt(x**2 + y**2)) / (4 * pitch)).astype(complex), 1.5)


@case
def limit_band(size):
    u, v = _axis(size)

    def plain():
        path = 1 / np.sqrt(1 - u**2 - v**2)
        return (_ramp((0.4 - abs(path * u)) / 0.05) * _ramp((0.4 - abs(path * v)) / 0.05)).astype(complex)

    return Case(_afresh(masks.limit_band, _field(size), u, u, (0.0, 0.0, 1.0), (0.4, 0.4), 0.05, RAMP), plain, 2)


@case
def weigh_rim(size):
    x, y = _axis(size)
    bearings = 2 * np.pi * np.arange(48) / 48
    shares = np.exp(1j * bearings)

    def plain():
        out, disc = np.zeros((size, size), complex), _ramp((0.4 - np.sqrt(x**2 + y**2)) / (4 / size))
        rim = rows, columns = np.nonzero((disc > 0) & (disc < 1))
        share = np.interp(np.arctan2(x[rows], x[columns]), bearings, shares, period=2 * np.pi)
        out[rim] = disc[rim] * (1 - disc[rim]) * share
        return out

    return Case(_afresh(masks.weigh_rim, _field(size), x, 0.4, 4 / size, RAMP, shares), plain, 2)


def _rotation(size):
    into = np.diag([0.3, 0.3, 1.0])
    onto = np.linalg.inv(into + np.array([[0, 0, np.sin(0.14)], [0, 0, 0], [0, 0, 0]]))
    return 0.9 * cycles(size), 0.9 * cycles(size), into, rotation(0, 0.14), onto


@case
def rotate_frequencies(size):
    u, v, _, turn, onto = arguments = _rotation(size)

    def plain():
        x, y = 0.3 * u, 0.3 * v[:, None]
        z = np.sqrt(1 - x**2 - y**2)
        turned = [row[0] * x + row[1] * y + row[2] * z for row in turn]
        return np.stack([onto[0, 0] * turned[0] + onto[0, 2], onto[1, 1] * turned[1], turned[2] / z], axis=-1)

    return Case(_ours(interpolation.rotate_frequencies, np.empty((size, size, 3)), *arguments), plain, 1.5)


def _stencil(size):
    points = run(interpolation.rotate_frequencies, np.empty((size, size, 3)), *_rotation(size))
    return points, np.empty((size, size, 2), np.int32), np.empty((size, size, 3))


@case
def fill_stencil(size):
    points, cells, shares = _stencil(size)

    def plain():
        whole, part = np.divmod(points[..., 1::-1] * size, 1)
        cells[:] = whole % size
        return np.concatenate([part, points[..., 2:]], axis=-1)

    return Case(_ours(interpolation.fill_stencil, shares, cells, points, 1.0), plain, 3.5)


def _gather(size, kernel, order):
    (points, cells, shares), source = _stencil(size), _field(size, 1)
    run(interpolation.fill_stencil, shares, cells, points, 1.0)
    at, weight, out = np.moveaxis(points[..., 1::-1] * size % size, -1, 0).copy(), points[..., 2].copy(), source.copy()

    def plain():
        # The cubic spline's prefilter is left out, in SciPy's favour; on so smooth a field it changes little.
        map_coordinates(source, at, out, order=order, mode="grid-wrap", prefilter=False)
        return np.multiply(out, weight, out=out)

    return Case(_ours(kernel, out.copy(), source, cells, shares), plain, 4, 1e-9 if order == 1 else 50 / size**2)


@case
def gather_linear(size):
    return _gather(size, interpolation.gather_linear, 1)


@case
def gather_cubic(size):
    return _gather(size, interpolation.gather_cubic, 3)


@case
def take_weighted(size):
    source, table, order = _field(size), _field(size, 5), np.fft.fftshift(np.arange(size))
    ours = _ours(interpolation.take_weighted, source.copy(), source, order, order, table)
    return Case(ours, lambda: source[np.ix_(order, order)] * table, 3)


@case
def put_weighted(size):
    values, table, order = _field(size), _field(size, 5), np.fft.fftshift(np.arange(size))
    mine, theirs = values.copy(), values.copy()
    step = bind(interpolation.put_weighted, values, mine, order, order, table)
    return Case(
        lambda: (step(), mine)[1], lambda: (theirs.__setitem__(np.ix_(order, order), values * table), theirs)[1], 3
    )


@case
def sum_squares(size):
    values = _field(size)

    def plain():
        power = values.real**2 + values.imag**2
        return np.array([power.sum(axis=0), power.sum(axis=1)])

    return Case(lambda: np.array(power_by_place(values)), plain, 1, 1e-8)


@case
def orthonormalise(size):
    basis = np.exp(2j * np.pi * np.outer(np.arange(16), np.arange(size**2 // 16)) / (size**2 // 16)) * (4 / size)
    basis[15] += 0.3 * basis[2]
    mine, overlaps = basis.copy(), np.zeros(16, complex)

    def plain():
        basis[15] -= (basis[:15] @ basis[15].conj()).conj() @ basis[:15]
        basis[15] /= np.linalg.norm(basis[15])
        return basis

    return Case(lambda: (krylov.orthonormalise(mine, 15, overlaps), mine)[1], plain, 1)


@case
def compare_fields(size):
    field, previous = (_field(size) + 0.1 * _field(size, 5)).ravel(), _field(size).ravel() / size
    mine = field.copy()

    def plain():
        ratio, overlap = abs(field).sum() / abs(previous).sum(), np.vdot(previous, field)
        field[:] /= np.linalg.norm(field)
        return np.array([ratio, overlap / abs(overlap), np.linalg.norm(field - overlap / abs(overlap) * previous)])

    return Case(lambda: np.array(krylov.compare_fields(mine, previous)), plain, 5, 1e-5)


@case
def masked_misfit(size):
    image, field, mask = _field(size), _field(size, 5), _field(size, 7)

    def plain():
        return np.array([np.linalg.norm(mask * (image - 0.5j * field)), np.linalg.norm(mask * field)])

    return Case(lambda: np.array(krylov.masked_misfit(image, field, mask, 0.5j)), plain, 3, 1e-6)


def _intensity(size, turns):
    """In single precision, as the gain's kernels are; from 1 to 3. Such an array counts a quarter."""
    return (2 + _field(size, turns).real).astype(np.float32)


@case
def saturate(size):
    start, small_signal, intensity, weights = (_intensity(size, turns) for turns in (3, 5, 7, 9))
    excess, old = start.copy(), start.copy()

    def plain():
        depletion = small_signal - np.log1p(old)
        np.clip((old + (1 + old) * depletion) / (1 + (1 + old) * 0.1 * intensity), 0, gain.MOST_GAIN, out=old)
        return np.mean(weights * depletion)

    def ours():
        return np.array(gain.saturate(excess, small_signal, intensity, weights, 0.1)) / size**2

    return Case(ours, plain, 1.25, 1e-4)


@case
def amplify(size):
    field, deposit, scale, weights = _field(size).astype(np.complex64), *(_intensity(size, n) for n in (3, 5, 7))
    factor = np.ones((size, size), np.float32)  # no net gain, so no overflow

    def plain():
        intensity = scale * (field.real**2 + field.imag**2)
        np.add(deposit, intensity, out=deposit)
        np.multiply(field, factor, out=field)
        return np.array([np.mean(weights * intensity), np.mean(weights * intensity * factor**2)])

    return Case(lambda: np.array(gain.amplify(field, deposit, factor, scale, weights)) / size**2, plain, 2.25, 1e-4)


def _legendre(size):
    x, out = np.linspace(-1, 1, size), np.empty((size, size))
    return Case(
        lambda: (legendre_rows(out, x, 1.0), out)[1], lambda: np.polynomial.legendre.legvander(x, size - 1).T, 0.5
    )


CASES["legendre_rows"] = _legendre
