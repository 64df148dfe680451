"""The compiled steps of `talkers` against their plain references."""

import numpy as np
import pytest

from offline.reference import talkers as plain
from streamsep.configure import configure
from streamsep.conversation.config import TUNING
from streamsep.conversation.filters import loops as filters
from streamsep.conversation.filters.microphones import channel_snrs
from streamsep.conversation.filters.unassigned import lost_shares, sum_sound
from streamsep.conversation.spatial import levels, mixture
from streamsep.conversation.spatial.loops import fit_weights
from streamsep.conversation.speech.floor import QuantileFloor
from streamsep.conversation.speech.voicing import harmonic_combs, score_pitches
from streamsep.simd.packing import pack
from streamsep.simd.tiles import LANES, complex_from_tiles, empty, from_tiles, to_tiles
from tests.signals import complex_noise

FRAMES, HOP, CLASSES = 24, 16, np.arange(3)
each_array = pytest.mark.parametrize("channels", [2, 4, 7])


def whole(triangles, bins, channels):
    """(K, tiles, P) complex lanes -> (K, F, M, M)."""
    rows, columns = np.tril_indices(channels)
    entries = complex_from_tiles(triangles, bins, axis=1).swapaxes(1, 2)
    matrices = np.zeros((*entries.shape[:2], channels, channels), complex)
    matrices[..., columns, rows] = entries.conj()
    matrices[..., rows, columns] = entries
    return matrices


class Case:
    """Two talkers and noise in random frames, and a model that is aimed at them."""

    def __init__(self, channels, iterations=1):
        rng = np.random.default_rng(channels)
        self.settings = configure(channels, 4000, 2, "talkers", streaming=True, fft=48, iterations=iterations)
        self.bins, self.channels, frequencies = self.settings.bins, channels, self.settings.frequencies
        positions, delays = rng.uniform(0, 0.3, (channels, 3)), rng.uniform(-4e-4, 4e-4, (2, channels))
        distances = np.linalg.norm(positions[:, None] - positions, axis=2)
        self.diffuse = np.sinc(2 * frequencies[:, None, None] * distances / 343) + TUNING.mixture.sensor_noise * np.eye(
            channels
        )
        self.steering = np.exp(-2j * np.pi * frequencies[:, None] * delays[:, None])
        voices = complex_noise(rng, 2, FRAMES, self.bins, 1) * rng.random((2, FRAMES, self.bins, 1)) ** 3
        self.x = (voices * self.steering[:, None]).sum(0) + 0.1 * complex_noise(rng, FRAMES, self.bins, channels)
        self.presence, self.priors = (
            rng.random((FRAMES, self.bins)),
            rng.uniform(0.1, 1, (FRAMES, 3)).astype(np.float32),
        )
        self.tiled = pack(self.x.swapaxes(1, 2)), to_tiles(self.presence, axis=1)
        self.model = mixture.Mixture(self.settings, HOP, 2, TUNING.mixture)
        self.model.set_spans(distances[np.tril_indices(channels, -1)])
        for talker in 1, 2:
            self.model.set_prior(talker, delays[talker - 1], np.ones(channels))
        self.model.invert(CLASSES)

    def starts(self):
        talkers = [plain.talker_prior(each, self.diffuse, TUNING.mixture.direct_share) for each in self.steering]
        return (
            np.array([TUNING.mixture.noise_prior_ratio * self.diffuse, *talkers])
            * TUNING.mixture.prior_seconds
            * 4000
            / HOP
        )

    def learn(self):
        self.model.fit(*self.tiled, CLASSES, self.priors)

    def matrices(self, triangles):
        return whole(triangles[:3], self.bins, self.channels)


def assert_close(actual, expected, tolerance=2e-3):
    assert np.linalg.norm(actual - expected) < tolerance * np.linalg.norm(expected)


@each_array
@pytest.mark.parametrize("iterations", [1, 3])
def test_em_steps_match_the_reference(channels, iterations):
    case, sums = Case(channels, iterations), 0
    for _ in range(iterations):
        shapes = plain.shapes(case.starts() + sums, TUNING.mixture.loading)
        densities = plain.densities(case.x, shapes, case.presence)
        sums, covariances = plain.frame_sums(case.x, shapes, plain.posteriors(densities, case.priors))
    case.learn()
    assert_close(case.matrices(case.model.shape_sums), sums)
    assert_close(case.matrices(case.model.covariances), covariances)
    densities = plain.densities(case.x, plain.shapes(case.starts() + sums, TUNING.mixture.loading), case.presence)
    posteriors = mixture.posteriors(case.model.likelihoods(*case.tiled, CLASSES), case.priors)
    assert_close(from_tiles(posteriors, case.bins, axis=2), plain.posteriors(densities, case.priors))


@each_array
def test_more_em_steps_lower_the_cost(channels):
    cases = [Case(channels, iterations) for iterations in (1, 2, 3)]
    for case in cases:
        case.learn()
    assert cases[0].model.cost > cases[1].model.cost > cases[2].model.cost


def test_a_channel_that_is_left_out_is_as_if_it_were_not_there():
    case, usable = Case(4), np.array([True, False, True, True])
    case.model.set_usable(usable)
    case.model.invert(CLASSES)
    likelihoods = case.model.likelihoods(pack((case.x * usable).swapaxes(1, 2)), case.tiled[1], CLASSES)
    shapes = plain.shapes(case.starts()[:, :, usable][..., usable], TUNING.mixture.loading)
    expected = plain.posteriors(plain.densities(case.x[..., usable], shapes, case.presence), case.priors)
    assert_close(from_tiles(mixture.posteriors(likelihoods, case.priors), case.bins, axis=2), expected)


def test_levels_match_the_reference():
    case = Case(4)
    meter = levels.Levels(4, case.bins, TUNING.mixture._replace(uneven_gains_db=0))
    expected = plain.mean_levels(case.x, case.presence)
    meter.update(*case.tiled)
    np.testing.assert_allclose(meter.gains, expected - expected.mean(), atol=1e-3)


def test_shares_match_the_reference():
    rng = np.random.default_rng(0)
    densities, weights = rng.random((3, 2 * LANES)) ** [[1], [3], [2]], rng.random(2 * LANES)
    shares, evidence = np.zeros((2, 3), np.float32)
    fit_weights(to_tiles(densities, axis=1), to_tiles(weights), 4, shares, evidence)
    np.testing.assert_allclose([shares, evidence], plain.shares(densities, weights, 4), rtol=1e-3, atol=1e-4)


@each_array
@pytest.mark.parametrize("quiet", [1, 1e-5], ids=["noisy", "silent"])
def test_beams_and_mask_match_the_reference(channels, quiet):
    case, weights, prior = Case(channels), quiet * np.array([1, 0, 0.5]), 0.3
    case.learn()
    model, covariances, eye = case.model, case.matrices(case.model.covariances), np.eye(channels)
    power, rest = (
        np.einsum("fii->f", covariances[1]).real[:, None, None] / channels,
        np.tensordot(weights, covariances, 1),
    )
    rest += eye * (TUNING.filter.loading * np.einsum("fii->f", rest).real[:, None, None] / channels)
    start = case.starts()[1] / case.starts()[1][:, :1, :1].real
    beams = plain.beams(covariances[1], prior * power * start, rest + TUNING.filter.least_noise * power * eye, 0.5)
    expected = np.einsum("fim,fi->mf", beams.conj(), case.x[0])[[1, 0]]

    tiles = model.covariances.shape[1]
    fast, voice = empty((tiles, channels, channels, 2, LANES)), np.zeros((2, case.bins), np.complex64)
    values = prior, TUNING.filter.loading, TUNING.filter.least_noise, 0.5
    filters.solve_beams(model.covariances, 1, model.priors[1], values, weights, model.usable, fast)
    filters.apply_beams(fast, np.array([1, 0]), case.tiled[0][0], np.ones(tiles * LANES, np.float32), voice)
    assert_close(voice, expected, 2e-2)

    posterior = mixture.posteriors(model.likelihoods(*case.tiled, CLASSES), case.priors)[0, 1].ravel()
    earlier, gains = np.linspace(0, 1, tiles * LANES, dtype=np.float32), np.empty_like(posterior)
    mask, moved_on = plain.mask(posterior, earlier, 2.6, 0.01), (earlier + posterior) / 2
    filters.smooth_mask(posterior, 0.5, 2.6, 0.01, earlier, gains)
    voice[:] = 0
    filters.apply_beams(fast, np.array([1, 0]), case.tiled[0][0], gains, voice)
    assert_close(voice, expected * mask[: case.bins], 2e-2)
    assert_close(earlier, moved_on)


def test_the_signs_of_unassigned_speech_match_the_reference():
    rng = np.random.default_rng(0)
    x, voices, shares = complex_noise(rng, 40), 0.4 * complex_noise(rng, 2, 40), rng.random((2, 40), np.float32)
    lost_shares(x.astype("F"), voices.astype("F"), shares[0])
    np.testing.assert_allclose(shares[0], plain.lost_shares(x, voices), atol=1e-5)
    snr, tails, sums = 100 * rng.random((6, 40), np.float32) ** 3, np.zeros((2, 30), np.float32), np.zeros((2, 3))
    for row, expected in zip(snr, plain.levels_and_onsets(snr[:, 5:35], 10, 0.75), strict=True):
        sum_sound(row, shares, 5, 10.0, 0.75, tails, sums)
        np.testing.assert_allclose(sums, expected @ np.vstack([np.ones(30), shares[:, 5:35]]).T / 30, atol=1e-5)


def test_each_microphones_part_of_the_snr_matches_the_reference():
    rng = np.random.default_rng(0)
    x, snr, snrs = complex_noise(rng, 3, 2 * LANES), 9 * rng.random((2, LANES), np.float32), np.zeros(3)
    channel_snrs(pack(x[None].astype("F"))[0], snr, snrs)
    np.testing.assert_allclose(snrs, plain.channel_snrs(x, snr.ravel()), rtol=1e-3)


def test_pitch_scores_match_the_reference():
    snr, posterior = np.random.default_rng(0).random((2, 5, 80), np.float32) ** 2
    used, combs = harmonic_combs(20.0, 80, (80, 1000), (75, 420))
    scores = np.zeros(combs.shape[1], np.float32)
    best = [score_pitches(99 * a, b, used.start, 7, combs, 0.6, scores) for a, b in zip(snr, posterior, strict=True)]
    np.testing.assert_allclose(scores, plain.pitch_scores(99 * snr * posterior, used, 7, combs, 0.6), atol=1e-3)
    assert best[-1] == scores.max()


def test_the_floor_stays_under_bursts_and_matches_the_reference():
    rng, tracker = np.random.default_rng(0), QuantileFloor(64, 0.016, TUNING.floor)
    for frame in range(500):
        power = rng.chisquare(8, 64).astype(np.float32) / 8 * (1000 if frame % 100 > 40 else 1)
        tracker.update(power)
    assert 0.6 < np.median(tracker.level) < 1.1
    power = np.linspace(0, 10, 64, dtype=np.float32)
    expected = plain.presence(power, tracker.level, *TUNING.floor.presence_snr)
    np.testing.assert_allclose(tracker.update(power), expected, atol=1e-5)
