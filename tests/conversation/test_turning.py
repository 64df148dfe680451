import numpy as np

from offline.reference import talkers as plain
from streamsep.conversation.spatial.turning import Turning
from streamsep.conversation.tracks.aperture import diffuse_coherence
from streamsep.geometry import load_array, steering
from streamsep.simd.tiles import complex_from_tiles, to_tiles
from tests.signals import complex_noise


def test_turned_covariances_match_the_reference():
    ring, frequencies, lower = load_array("respeaker-6").positions, np.linspace(0, 8000, 21), np.tril_indices(6)
    amplitudes, used, places = np.linspace(0.7, 1.3, 6), np.arange(6) != 2, np.vstack([ring, steering.turned(ring, 20)])
    delays, x = steering.delays(places, 70), complex_noise(np.random.default_rng(0), 21, 6, 9) * used[:, None]
    matrices, spans = x @ x.conj().mT, np.linalg.norm(places[:, None] - places, axis=2)
    diffuse = diffuse_coherence(spans, frequencies).T + 0.01 * np.tile(np.eye(6), (2, 2))
    prior = plain.talker_prior(np.exp(-2j * np.pi * np.outer(frequencies, delays)), diffuse, 0.7)
    packed, silent = to_tiles(matrices[:, *lower].T), to_tiles(0 * matrices[:, *lower].T)
    Turning(ring, 20, frequencies, 0.01).apply([packed, silent], delays.reshape(2, 6), 0.7, amplitudes, used)
    expected = plain.turned_covariances(matrices, prior, amplitudes * used)
    np.testing.assert_allclose(complex_from_tiles(packed, 21).T, expected[:, *lower], atol=2e-3)
    assert not silent.any()
