import numpy as np
import pytest

from offline.reference import fullrank as plain
from streamsep.methods.fullrank import loops as fullrank
from streamsep.simd import riccati
from streamsep.simd.jit import size
from streamsep.simd.tiles import LANES, complex_from_tiles, from_tiles, lane_mask, to_tiles, zeros
from tests.signals import complex_noise

BINS, TILES, FRAMES = 21, 2, 9


def covariances(rng, terms, channels, rank=None, spread=1.0):
    factors = complex_noise(rng, terms, BINS, channels, rank or channels) * spread ** np.linspace(
        0, 1, rank or channels
    )
    return factors @ factors.conj().swapaxes(-1, -2)


def tiled(matrices):
    return to_tiles(np.moveaxis(matrices, 1, -1), dtype=np.float64)


def untiled(matrices):
    return np.moveaxis(complex_from_tiles(matrices, BINS), -1, 1)


@pytest.mark.parametrize(("channels", "terms"), [(2, 4), (4, 2)])
def test_kernels_agree_with_the_reference_on_nearly_singular_covariances(channels, terms):
    rng = np.random.default_rng(0)
    common = complex_noise(rng, BINS, channels, channels) * np.geomspace(1, 1e-3, channels)
    r = common @ covariances(rng, terms, channels) @ common.conj().swapaxes(-1, -2)
    x = np.einsum("fij,tfj->tfi", common, complex_noise(rng, FRAMES, BINS, channels)).astype(np.complex64)
    v = rng.uniform(0.1, 2, (terms, FRAMES, BINS)).astype(np.float32)
    model = fullrank.Terms(to_tiles(x.swapaxes(1, 2), 1), to_tiles(v, 2), tiled(r), size(channels), size(terms))
    x = x.astype(complex)
    parts = plain.gradient_parts(x, v, r)

    gradients = zeros((2, terms, FRAMES, TILES, LANES))
    fullrank.variance_gradients(0, TILES, model, gradients)
    np.testing.assert_allclose(from_tiles(gradients, BINS, 3), np.einsum("stfij,nfji->sntf", parts, r).real, 1e-4)

    sums = zeros((2, TILES, terms, channels, channels, 2, LANES), np.float64)
    fullrank.covariance_gradients(0, TILES, model, sums)
    np.testing.assert_allclose([untiled(each) for each in sums], np.einsum("stfij,ntf->snfij", parts, v), 1e-4)

    cost = fullrank.misfit(0, TILES, model, lane_mask(BINS)) / FRAMES / BINS
    assert cost == pytest.approx(plain.cost(x, v, r), abs=1e-5)

    sources = max(2, terms - 1)
    separated = zeros((FRAMES, TILES, sources, channels, 2, LANES))
    fullrank.wiener_filter(0, TILES, model, model.spectra, np.arange(channels), separated)
    images = complex_from_tiles(separated, BINS, 1).transpose(1, 0, 3, 2)
    np.testing.assert_allclose(images, plain.wiener_filter(x, v, r, sources), atol=1e-4)
    np.testing.assert_allclose(images.sum(0), x, atol=1e-4)


@pytest.mark.parametrize(("channels", "rank"), [(2, 2), (2, 1), (4, 4), (4, 1), (12, 12)])
def test_riccati_solution(channels, rank):
    rng = np.random.default_rng(1)
    weight, target = covariances(rng, 2, channels, spread=0.1), covariances(rng, 2, channels, rank, 0.1)
    out = zeros(tiled(weight).shape, np.float64)
    riccati.solve_riccati(0, TILES, tiled(weight), tiled(target), 1e-7, out, size(channels))
    solution = untiled(out)
    np.testing.assert_allclose(solution @ weight @ solution, target, atol=1e-7)
    assert (np.linalg.eigvalsh(solution) > 0).all()
