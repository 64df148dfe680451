import numpy as np
import pytest

from offline.reference import talkers as plain
from streamsep.conversation.config import TUNING
from streamsep.conversation.tracks import loops
from streamsep.conversation.tracks.aperture import Aperture, diffuse_coherence, phase_coherence
from streamsep.conversation.tracks.compass import direction_table
from streamsep.conversation.tracks.search import DelaySearch
from streamsep.geometry import load_array
from streamsep.geometry.steering import delays
from streamsep.simd.packing import pack
from streamsep.simd.tiles import LANES, to_tiles, zeros
from tests.signals import complex_noise

POSITIONS = load_array("respeaker-6").positions
FREQUENCIES = np.linspace(300, 7000, 80)
LATER, EARLIER = np.tril_indices(6, -1)
SPANS = np.linalg.norm(POSITIONS[LATER] - POSITIONS[EARLIER], axis=1)
SEARCH = DelaySearch(6, FREQUENCIES, 1e-3, TUNING.arrivals.lag_step_seconds, 256)


def cross_spectra(true):
    noise = 0.5 * complex_noise(np.random.default_rng(0), len(LATER), len(FREQUENCIES))
    return (np.exp(-2j * np.pi * np.outer(true[LATER] - true[EARLIER], FREQUENCIES)) + noise).astype("F")


def test_phase_sums_match_the_reference():
    rng, used = np.random.default_rng(0), slice(9, 21)
    x, presence = complex_noise(rng, 8, 24, 3), rng.random((8, 24))
    by_bin, tails, shares = 1 + zeros((2, 2, 4, 2, LANES)), zeros((2, 2, LANES)), np.ones(3)
    sums, background, weights, totals = np.ones((4, 4), "F"), np.ones((4, 3), "F"), np.ones(4, "f"), np.ones(4)
    loops.sum_phases(pack(x.swapaxes(1, 2)), to_tiles(presence, axis=1), 0.75, 0.05, 1, tails, by_bin, shares)
    weight = loops.sum_bands(by_bin, used.start, 3, 0.9, np.arange(3) < 2, sums, background, weights, totals)
    onsets, spare = plain.onset_weights(x, presence, 0.75), np.minimum(np.arange(LANES, 2 * LANES), 23)
    rest = (presence - onsets + 0.05)[:, used]
    np.testing.assert_allclose(shares, plain.power_shares(x[:, spare], onsets[:, spare]), rtol=1e-4)
    np.testing.assert_allclose(sums[:3].T, plain.phase_sums(x[:, used], onsets[:, used], 4), atol=1e-4)
    np.testing.assert_allclose(sums[3], onsets[:, used].sum(0).reshape(4, 3).sum(1), rtol=1e-4)
    np.testing.assert_allclose(background[:, :2], 0.9 + plain.phase_sums(x[:, used], rest, 4)[:, :2], atol=1e-4)
    np.testing.assert_allclose(weights, 0.9 + rest.sum(0).reshape(4, 3).sum(1), rtol=1e-4)
    np.testing.assert_allclose([weight, *totals], [sums[3].real.sum(), *background.real.sum(0), weights.sum()], 1e-4)
    assert (background[:, 2] == 1).all()


@pytest.mark.parametrize(
    ("before", "coherence", "is_alike"), [([3, 4], -0.97, True), ([4, 3], 0.97, False), ([3, 4], 0.9, False)]
)
def test_gains_and_their_likeness_match_the_reference(before, coherence, is_alike):
    products, gains, totals = np.outer([*before, 0.0], [*before, 0]), np.empty(3), np.array([2 * coherence, 0, 0, 2])
    expected = 0.5 * products + 10 * np.outer([0.6, 0.8, 0], [0.6, 0.8, 0])
    shares, no_delays = np.array([9.0, 16, 0]), np.array([0, 0, np.nan])
    found = loops.follow_gains(shares, no_delays, 10.0, 0.5, (1e-3, 0.95), totals, products, gains)
    np.testing.assert_allclose([gains, *products], [[0.6, 0.8, np.nan], *expected])
    assert found == plain.are_alike(expected, totals[:-1] / 2, 1e-3, 0.95) == is_alike


def test_cross_spectra_are_added_for_each_pair():
    frame, sums = complex_noise(np.random.default_rng(0), 7, 30).astype("F"), np.ones((15, 20), complex)
    loops.add_cross_spectra(frame, 4, sums)
    np.testing.assert_allclose(sums, 1 + (frame[LATER] * frame[EARLIER].conj())[:, 4:24], atol=1e-5)


def test_correlations_match_the_reference():
    frequencies, lags = 300 + 20 * np.arange(340), 3e-5 * np.arange(-40, 41)
    cross, found = complex_noise(np.random.default_rng(0), 1, 340).astype("F"), np.zeros((1, 81), "f")
    loops.correlate(cross, to_tiles(np.exp(2j * np.pi * np.outer([300, 20], lags[40:]))), zeros((2, LANES)), found)
    expected = [plain.steered_response(cross, frequencies, np.array([0, lag])) for lag in lags]
    np.testing.assert_allclose(found[0], expected, atol=2e-3)


def test_the_strength_of_an_arrival_matches_the_reference():
    rng, true, cell = np.random.default_rng(0), delays(POSITIONS, 40), 20
    is_used = (LATER != 2) & (EARLIER != 2)
    weights, diffuse = rng.random(len(FREQUENCIES)), phase_coherence(diffuse_coherence(SPANS, FREQUENCIES)).astype("f")
    sums = 0.7 * weights * cross_spectra(true) * is_used[:, None]
    onsets, direct = np.array(cell * np.vstack([sums, weights]), "F", order="C"), np.empty(sums.shape, "F")
    loops.sharpen(onsets, diffuse, is_used, cell, 0.6, direct)
    sums, weights = plain.sharpened(sums[is_used], weights)
    np.testing.assert_allclose(direct[is_used], sums - (1 - 0.6) * weights * diffuse[is_used], atol=1e-4)
    wave = np.exp(-2j * np.pi * np.outer(true[LATER] - true[EARLIER], FREQUENCIES))
    signs = np.array([1.0, 1, 1, -1, 1, 1])
    wave *= (signs[LATER] * signs[EARLIER])[:, None]
    found = loops.strength(onsets, diffuse, is_used, true, signs, FREQUENCIES[0], FREQUENCIES[1] - FREQUENCIES[0])
    assert found == pytest.approx(plain.strength(sums, weights, wave[is_used], diffuse[is_used]), rel=1e-4)


@pytest.mark.parametrize("azimuth", [10, 133, 260])
def test_the_search_finds_the_highest_steered_response(azimuth):
    true = delays(POSITIONS, azimuth, 25)
    measured = cross_spectra(true)
    found = SEARCH.best(measured, np.arange(6))
    best = max(plain.steered_response(measured, FREQUENCIES, each) for each in direction_table(POSITIONS)[2])
    assert plain.steered_response(measured, FREQUENCIES, found) > 0.99 * best
    np.testing.assert_allclose(found, true, atol=8e-6)


def test_the_search_has_no_delay_for_a_microphone_that_is_left_out():
    true = delays(POSITIONS, 70)
    found = SEARCH.best(cross_spectra(true), np.arange(1, 6))
    assert np.isnan(found[0])
    np.testing.assert_allclose(found[1:], true[1:] - true[1:].mean(), atol=8e-6)


def test_spans_are_measured_from_a_diffuse_field_and_always_give_a_valid_covariance():
    unknown = Aperture(6, FREQUENCIES, TUNING.arrivals)
    unknown.estimate(0.6 * phase_coherence(diffuse_coherence(SPANS, FREQUENCIES)))
    np.testing.assert_allclose(unknown.spans, SPANS, rtol=0.06)
    unknown.estimate(phase_coherence(diffuse_coherence(np.random.default_rng(0).uniform(0.02, 0.3, 15), FREQUENCIES)))
    coherence = np.tile(np.eye(6), (len(FREQUENCIES), 1, 1))
    coherence[:, LATER, EARLIER] = diffuse_coherence(unknown.spans, FREQUENCIES).T
    assert np.linalg.eigvalsh(coherence).min() > -1e-9
