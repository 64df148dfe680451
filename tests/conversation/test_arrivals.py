import numpy as np
import pytest

from offline.reference import talkers as plain
from streamsep.conversation.config import TUNING
from streamsep.conversation.tracks import loops
from streamsep.conversation.tracks.aperture import Aperture, diffuse_coherence, phase_coherence
from streamsep.conversation.tracks.search import DelaySearch, direction_table
from streamsep.geometry import load_array
from streamsep.geometry.steering import delays
from streamsep.simd.packing import pack
from streamsep.simd.tiles import LANES, to_tiles, zeros
from tests.signals import complex_noise

POSITIONS = load_array("respeaker-6").positions
FREQUENCIES = np.linspace(300, 7000, 80)
LATER, EARLIER = np.tril_indices(6, -1)


def aperture(positions):
    return Aperture(6, positions, FREQUENCIES, TUNING.arrivals)


def cross_spectra(true):
    noise = 0.5 * complex_noise(np.random.default_rng(0), len(LATER), len(FREQUENCIES))
    return np.exp(-2j * np.pi * np.outer(true[LATER] - true[EARLIER], FREQUENCIES)) + noise


def test_phase_sums_match_the_reference():
    rng, used = np.random.default_rng(0), slice(9, 21)
    x, presence = complex_noise(rng, 8, 24, 3), rng.random((8, 24))
    by_bin, sums = zeros((2, 2, 4, 2, LANES)), np.zeros((2, 4, 4), "F")
    loops.sum_phases(pack(x.swapaxes(1, 2)), to_tiles(presence, axis=1), 0.75, 0.05, zeros((2, 2, LANES)), by_bin)
    loops.sum_bands(by_bin.reshape(2, 8, 2, LANES), used.start, 3, sums.reshape(8, 4))
    onsets = plain.onset_weights(x, presence, 0.75)
    for index, expected in enumerate([onsets, presence - onsets + 0.05]):
        np.testing.assert_allclose(sums[index, :3].T, plain.phase_sums(x[:, used], expected[:, used], 4), atol=1e-4)
        np.testing.assert_allclose(sums[index, 3], expected[:, used].sum(0).reshape(4, 3).sum(1), rtol=1e-4)


def test_the_strength_of_an_arrival_matches_the_reference():
    rng, true, cell = np.random.default_rng(0), delays(POSITIONS, 40), 20
    is_used = (LATER != 2) & (EARLIER != 2)
    weights, diffuse = rng.random(len(FREQUENCIES)), aperture(POSITIONS).diffuse
    sums = 0.7 * weights * cross_spectra(true) * is_used[:, None]
    onsets, direct = np.array(cell * np.vstack([sums, weights]), "F", order="C"), np.empty(sums.shape, "F")
    loops.sharpen(onsets, diffuse, is_used, cell, 0.6, direct)
    sums, weights = plain.sharpened(sums[is_used], weights)
    np.testing.assert_allclose(direct[is_used], sums - (1 - 0.6) * weights * diffuse[is_used], atol=1e-4)
    wave = np.exp(-2j * np.pi * np.outer(true[LATER] - true[EARLIER], FREQUENCIES))
    found = loops.strength(onsets, diffuse, is_used, true, FREQUENCIES[0], FREQUENCIES[1] - FREQUENCIES[0])
    assert found == pytest.approx(plain.strength(sums, weights, wave[is_used], diffuse[is_used]), rel=1e-4)


@pytest.mark.parametrize("positions", [POSITIONS, None], ids=["known", "unknown"])
@pytest.mark.parametrize("azimuth", [10, 133, 260])
def test_the_search_finds_the_highest_steered_response(positions, azimuth):
    true = delays(POSITIONS, azimuth, 25)
    measured = cross_spectra(true)
    found = DelaySearch(aperture(positions), positions, TUNING.arrivals).best(measured, np.ones(6, bool))
    best = max(plain.steered_response(measured, FREQUENCIES, each) for each in direction_table(POSITIONS)[2])
    assert plain.steered_response(measured, FREQUENCIES, found) > 0.99 * best
    np.testing.assert_allclose(found, true, atol=8e-6)


def test_a_free_search_has_no_delay_for_a_microphone_that_is_left_out():
    true, usable = delays(POSITIONS, 70), np.arange(6) != 0
    found = DelaySearch(aperture(None), None, TUNING.arrivals).best(cross_spectra(true), usable)
    assert np.isnan(found[0])
    np.testing.assert_allclose(found[1:], true[1:] - true[1:].mean(), atol=8e-6)


def test_spans_are_measured_from_a_diffuse_field_and_always_give_a_valid_covariance():
    known, unknown = aperture(POSITIONS), aperture(None)
    unknown.estimate(0.6 * phase_coherence(diffuse_coherence(known.spans, FREQUENCIES)))
    np.testing.assert_allclose(unknown.spans, known.spans, rtol=0.06)
    unknown.estimate(phase_coherence(diffuse_coherence(np.random.default_rng(0).uniform(0.02, 0.3, 15), FREQUENCIES)))
    coherence = np.tile(np.eye(6), (len(FREQUENCIES), 1, 1))
    coherence[:, LATER, EARLIER] = diffuse_coherence(unknown.spans, FREQUENCIES).T
    assert np.linalg.eigvalsh(coherence).min() > -1e-9
