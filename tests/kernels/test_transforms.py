import numpy as np
import pytest

from fastrbs.kernels.basis import BasisMaps
from fastrbs.kernels.fft import ladder_size, plane_transform
from fastrbs.kernels.filtering import SpectralFilter
from fastrbs.kernels.nufft import NonuniformTransform
from fastrbs.kernels.runtime import wisdom
from tests.support import misfit, noise


@pytest.mark.parametrize("shape", [(17, 24), (610, 530)], ids=["whole", "blocked"])
def test_plane_transform(shape):
    transform, values = plane_transform(shape, np.complex128), noise(shape)
    transform.buffer[:] = values
    transform.forward()
    assert misfit(transform.buffer, np.fft.fft2(values)) < 1e-14
    transform.inverse()
    assert misfit(transform.buffer, values * values.size) < 1e-14


@pytest.mark.parametrize(
    ("shape", "period", "kept"), [((17, 24), (17, 24), 24), ((17, 24), (40, 31), 9), ((530, 601), (560, 640), 77)]
)
def test_spectral_filter_pads_and_prunes(shape, period, kept):
    columns = np.sort(np.random.default_rng(0).permutation(period[1])[:kept])
    source, table, whole = noise(shape), noise((kept, period[0]), seed=1), np.zeros(period, complex)
    whole[:, columns] = table.T
    expected = np.fft.ifft2(np.fft.fft2(source, period) * whole, norm="forward")[: shape[0], : shape[1]]
    planned = SpectralFilter(shape, period, columns, np.dtype(complex), measure=False)
    for _ in range(2):  # nothing may be left over from the first call
        values = source.copy()
        planned(values, values, table)
        assert misfit(values, expected) < 1e-13


def test_nonuniform_transforms_match_direct_sums():
    u, v = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 30))
    y, x = np.indices((9, 12)).reshape(2, -1) - np.array([[4], [6]])
    waves = np.exp(2j * np.pi * (np.outer(x, u) + np.outer(y, v)))
    grid, points = np.empty((9, 12), complex), np.empty(30, complex)
    NonuniformTransform((9, 12), u, v, grid.dtype, 1e-10, to_grid=True)(grid, noise(30))
    assert misfit(grid.ravel(), waves @ noise(30)) < 1e-9
    NonuniformTransform((9, 12), u, v, grid.dtype, 1e-10, to_grid=False)(points, grid)
    assert misfit(points, grid.ravel() @ waves.conj()) < 1e-9


def test_ladder_sizes():
    assert [ladder_size(least) for least in (1, 33, 64, 64.5, 97, 1025)] == [32, 40, 64, 80, 128, 1280]


def test_only_whole_wisdom_is_imported(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTRBS_CACHE_DIR", str(tmp_path))
    wisdom.save()
    imported = []
    monkeypatch.setattr(wisdom.pyfftw, "import_wisdom", imported.append)
    wisdom.load()
    assert len(imported) == 1
    wisdom.path().write_bytes(wisdom.path().read_bytes()[:-9])
    wisdom.load()
    assert len(imported) == 1
    assert list(tmp_path.iterdir()) == [wisdom.path()]


@pytest.mark.parametrize(
    ("signs", "size"),
    [([0] * 5, 12), ([0] * 84, 30), ([1, -1] * 41 + [1], 30), ([1] * 42 + [-1] * 42, 84), ([1, -1] * 42, 31)],
    ids=["small", "no parity", "alternating", "even and then odd", "odd size"],
)
@pytest.mark.parametrize("padding", [0, 3])
def test_basis_maps(signs, size, padding):
    basis = noise((len(signs), size)).real
    basis[:, 1:] += np.array(signs)[:, None] * basis[:, :0:-1]
    basis = np.pad(basis, ((0, padding), (0, 0)))
    state, field = noise((len(basis),) * 2), np.empty((size, size), complex)
    maps = BasisMaps(basis, field)
    maps.expand(state)
    assert misfit(field, basis.T @ state @ basis) < 1e-14
    maps.project(state)
    assert misfit(state, basis @ field @ basis.T) < 1e-14
