import numpy as np
import pytest

from offline.reference import health as plain
from streamsep.pipeline.frontend import health_loops as loops
from streamsep.pipeline.frontend.coherence import FRAMES, hop_for, measure

EDGES = np.array([2, 10, 20, 36, 64, 128])


def test_values_beyond_a_limit_are_counted():
    assert loops.count_beyond(np.float32([0, -3, 1, np.nan, -np.inf, 2] * 7), 2.0) == 4 * 7


@pytest.mark.parametrize("count", [2, 256, 1001])
def test_channel_statistics_match_the_reference(count):
    samples = np.float32(np.random.default_rng(0).standard_normal((count, 3)).clip(-9, 1) + np.array([0, 5, -40]))
    found = np.zeros((6, 3))
    loops.channel_statistics(samples, 0.9999, np.empty((3, 16, 16)), found)
    np.testing.assert_allclose(found, plain.channel_statistics(np.float64(samples), 0.9999), atol=1e-9)


@pytest.mark.parametrize(("rate", "level"), [(8000, 1e-20), (16000, 1), (44100, 1e10)])
def test_a_segment_and_its_coherence_match_the_reference(rate, level):
    noise = np.random.default_rng(0).standard_normal(((FRAMES + 1) * hop_for(rate), 3))
    samples = np.float32(level * (0.2 + noise[:, [0, 0, 1, 0]] + 0.3 * noise[:, [1, 2, 2, 1]]))
    spectrum, bands, cross = measure(samples, rate)
    powers, expected = plain.segment(np.float64(samples), hop_for(rate), spectrum.shape[1])
    np.testing.assert_allclose(spectrum, powers.mean(0), rtol=1e-4)
    np.testing.assert_allclose(bands.sum(2), powers.sum(2), rtol=1e-4)
    np.testing.assert_allclose(cross, expected, atol=1e-4)

    products, best, pairs = np.empty((4, 4)), np.empty_like(spectrum), np.empty((4, 4), bool)
    loops.modulations(bands, np.empty((4, 5, FRAMES - 2)), products)
    np.testing.assert_allclose(products, plain.modulations(powers, EDGES), atol=1e-4)
    loops.coherent_pairs(cross, np.arange(4) == 3, EDGES, np.full(5, 0.4), best, pairs)
    np.testing.assert_allclose(best[:3], np.abs(expected[:3, :3]).max(1) ** 2, atol=1e-4)
    assert np.argwhere(pairs).tolist() == [[0, 1], [1, 0]] and not best[3].any()


@pytest.mark.parametrize("coherent", [[0, 1], [1, 2, 4], [0, 1, 2, 3, 4], [0, 2]])
def test_steady_noise_matches_the_reference(coherent):
    spectra = np.random.default_rng(0).uniform(1, 3, (6, 5, 100)) * np.arange(1, 6)[:, None]
    spectra[:, 1, 40:44] += 900
    signal, noise = np.empty(5), np.empty((5, 100))
    has_noise = loops.steady_noise(spectra, 5, np.array(coherent), 30.0, np.empty((8, 100)), signal, noise)
    expected = plain.steady_noise(spectra, np.isin(range(5), coherent), 30)
    np.testing.assert_allclose(signal, expected[0])
    np.testing.assert_array_equal(noise, expected[1])
    assert has_noise == (1 in coherent)
