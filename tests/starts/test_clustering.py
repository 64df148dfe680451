import numpy as np
import pytest

from offline.reference.fullrank import angular_mixture_step
from streamsep.configure import configure
from streamsep.localization.delays.patches import find_delays
from streamsep.simd.tiles import complex_from_tiles, to_tiles
from streamsep.starts.clustering.masks import peakiness, soft_masks
from streamsep.starts.clustering.mixture import Mixture
from streamsep.starts.clustering.permutations import envelope_orders
from tests.signals import complex_noise

FRAMES, BINS = 90, 257


def settings_for(channels, sources):
    return configure(channels, 16000, sources, "mnmf", streaming=False, fft=512, hop=256)


def heard(owners, steering, rng):
    """Spectra in which each bin has one source, whose `steering` is (sources, channels, bins)."""
    spectra = steering[owners, :, np.arange(BINS)].swapaxes(1, 2) * complex_noise(rng, FRAMES, 1, BINS)
    return np.complex64(spectra + 0.03 * complex_noise(rng, *spectra.shape))


def delayed(delays):
    return np.exp(-1j * np.array(delays)[..., None] * np.linspace(0, np.pi, BINS))


def purity(masks, owners):
    found = masks.argmax(1)
    labels = [np.bincount(found[owners == source]).argmax() for source in range(masks.shape[1])]
    return np.mean(np.array(labels)[owners] == found) * (len(set(labels)) == len(labels))


@pytest.mark.parametrize(("channels", "sources"), [(2, 3), (4, 2)])
def test_em_step_agrees_with_the_reference(channels, sources):
    rng = np.random.default_rng(0)
    spectra, factors = (
        np.complex64(complex_noise(rng, 20, channels, 21)),
        complex_noise(rng, sources, 21, channels, 2 * channels),
    )
    covariances, priors = factors @ factors.conj().swapaxes(2, 3), rng.uniform(0.1, 1, (sources, 20, 21))
    mixture = Mixture(spectra, sources)
    mixture.covariances[:] = to_tiles(np.moveaxis(covariances, 1, -1), dtype=np.float64)
    evidence = mixture.step(priors)
    masks, expected, expected_evidence = angular_mixture_step(spectra.swapaxes(1, 2), priors, covariances)
    np.testing.assert_allclose(mixture.masks, masks, atol=1e-4)
    np.testing.assert_allclose(np.moveaxis(complex_from_tiles(mixture.covariances, 21), -1, 1), expected, atol=1e-3)
    assert evidence == pytest.approx(expected_evidence, abs=1e-4)


@pytest.mark.parametrize("delays", [[[0, -20.5], [0, 0.25], [0, 7]], [[0, 1, 2, 3], [0, -2.5, 4, -6]]])
def test_delays_are_found(delays):
    rng = np.random.default_rng(1)
    owners = rng.integers(len(delays), size=(FRAMES // 15, 1)).repeat(15, 0).repeat(BINS, 1)
    owners[: 15 * len(delays)] = np.arange(len(delays)).repeat(15)[:, None]
    found = find_delays(heard(owners, delayed(delays), rng), settings_for(len(delays[0]), len(delays)))
    np.testing.assert_allclose(sorted(found.tolist()), sorted(delays), atol=0.2)


@pytest.mark.parametrize("sources", [3, 7])
def test_envelopes_undo_shuffled_bins(sources):
    rng = np.random.default_rng(2)
    truth = rng.dirichlet(np.ones(sources) / 2, FRAMES).T
    shuffles = rng.permuted(np.tile(np.arange(sources), (BINS, 1)), axis=1)
    masks = np.float32(truth[shuffles].transpose(1, 2, 0) + 0.1 * rng.standard_normal((sources, FRAMES, BINS)))
    restored = np.take_along_axis(shuffles, envelope_orders(masks, rng), 1)
    assert (restored == restored[0]).all()


def test_talkers_with_no_direct_path_are_found_by_their_envelopes():
    rng = np.random.default_rng(3)
    owners = rng.integers(3, size=(FRAMES, 1)).repeat(BINS, 1)
    masks = soft_masks(heard(owners, complex_noise(rng, 3, 2, BINS), rng), settings_for(2, 3), rng)
    np.testing.assert_allclose(masks.sum(1), 1, atol=1e-5)
    assert purity(masks, owners) > 0.9


def test_held_notes_are_found_by_their_delays():
    rng = np.random.default_rng(4)
    owners = (np.arange(BINS) // 12 % 3)[None].repeat(FRAMES, 0)
    spectra = heard(owners, delayed([[0, -3], [0, 0.5], [0, 4]]), rng)
    settings = settings_for(2, 3)
    assert peakiness(spectra, settings) < 0.2
    spectra[..., 1::4] *= 30
    assert purity(soft_masks(spectra, settings, rng), owners) > 0.85


def test_leakage_into_an_empty_band_takes_no_cluster():
    rng = np.random.default_rng(0)
    owners = (np.arange(FRAMES) // 5 % 2)[:, None].repeat(BINS, 1)
    spectra = heard(owners, delayed([[0, 1, 2, 3], [0, -1, -2, -3]]), rng)
    spectra += np.complex64(0.3 * complex_noise(rng, *spectra.shape))
    spectra[:30, :, 64:] = 1e-4 * complex_noise(rng, 30, 1, BINS - 64) * complex_noise(rng, 4, 1)
    assert purity(soft_masks(spectra, settings_for(4, 2), rng)[30:], owners[30:]) > 0.9
