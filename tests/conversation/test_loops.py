"""The compiled steps of `talkers` against their plain references."""

import numpy as np
import pytest

from offline.reference import talkers as plain
from streamsep.configure import configure
from streamsep.conversation.config import TUNING
from streamsep.conversation.filters import loops as filters
from streamsep.conversation.filters.microphones import frames_microphone, talkers_microphone
from streamsep.conversation.filters.unassigned import lost_shares, sum_sound
from streamsep.conversation.frames import FrameMaker, stacked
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
        self.lanes = np.minimum(np.arange(2 * LANES), self.bins - 1)  # the spare ones repeat the last bin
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

    def posteriors(self, likelihoods):
        return plain.posteriors(from_tiles(likelihoods, self.bins, axis=2), self.priors)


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
    assert_close(case.model.channel_powers(1), np.einsum("fmm->m", covariances[1][case.lanes]).real)
    mixed = np.einsum("tkf,tk->tf", densities, case.priors / case.priors.sum(1, keepdims=True))
    assert case.model.cost == pytest.approx(-np.log(mixed[:, case.lanes]).mean(), abs=2e-3)
    densities = plain.densities(case.x, plain.shapes(case.starts() + sums, TUNING.mixture.loading), case.presence)
    assert_close(
        case.posteriors(case.model.likelihoods(*case.tiled, CLASSES)), plain.posteriors(densities, case.priors)
    )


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
    assert_close(case.posteriors(likelihoods), expected)


def test_levels_match_the_reference():
    case = Case(4)
    meter = levels.Levels(4, case.bins, TUNING.mixture._replace(uneven_gains_db=0))
    expected = plain.mean_levels(case.x, case.presence)
    meter.update(*case.tiled)
    np.testing.assert_allclose(meter.gains, expected - expected.mean(), atol=1e-3)


def test_a_class_forgets_only_in_the_frames_in_which_it_has_a_weight():
    case = Case(2)
    case.learn()
    before, case.priors[:, 2], case.priors[1:, 1] = case.model.statistics(), 0, 0
    case.model.fit(0 * case.tiled[0], case.tiled[1], CLASSES, case.priors)
    kept = np.exp(-np.array([FRAMES, 1, 0]) * HOP / 4000 / case.settings.memory)[:, None, None, None, None]
    assert_close(case.model.covariances[:3], before[1][:3] * kept, 1e-6)
    assert_close(case.model.shape_sums[:3], before[0][:3] * kept ** (1 / TUNING.mixture.shape_memory_ratio), 1e-6)


def test_shares_match_the_reference():
    rng = np.random.default_rng(0)
    densities, (presence, counts) = rng.random((2, 3, LANES)) ** [[1], [3], [2]], rng.random((2, 2, LANES))
    weights, evidence, posteriors = np.zeros(5, "f"), np.zeros(3, "f"), np.zeros((3, LANES), "f")
    given = densities[:, :, None].astype("f"), presence[:, None].astype("f"), counts[:1].astype("f")
    fit_weights(*given, 4, 2.0, np.array([0, 4, 2]), weights, evidence, posteriors)
    observed = (presence * counts[0]).ravel()
    shares, lost = plain.shares(np.hstack(densities), observed, 4)
    shares = (shares * observed.sum() + [2, 0, 0]) / (observed.sum() + 2)
    np.testing.assert_allclose([weights[[0, 4, 2]], evidence], [shares, lost], rtol=1e-3, atol=1e-4)
    assert_close(posteriors, plain.posteriors(densities[:1], shares[None])[0])


def test_the_posteriors_of_the_active_classes_match_the_reference():
    densities, out = np.random.default_rng(0).random((1, 5, 2 * LANES)), np.zeros((3, 2 * LANES), "f")
    weights, classes = np.array([0, 0.5, 0.3, 0, 0.2], "f"), np.array([(0, 0), (4, 1), (1, 3), (2, 4)])
    filters.active_posteriors(to_tiles(densities, axis=2), weights, classes, (0.1, 0.05), out)
    expected = plain.posteriors(densities[:, [0, 4, 1, 2]], np.array([[0.1, 0.5, 0.05, 0.2]]))[0]
    assert_close(out, np.array([expected[:2].sum(0), *expected[2:]]), 1e-6)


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
    fast, voice = empty((tiles, channels, channels, 2, LANES)), np.zeros((1, 2, case.bins), np.complex64)
    values = prior, TUNING.filter.loading, TUNING.filter.least_noise, 0.5, TUNING.filter.silent_share
    filters.solve_beams(model.covariances, 1, model.priors[1], values, weights, model.usable, fast)
    filters.apply_beams(fast, np.array([1, 0]), case.tiled[0][:1], np.ones(tiles * LANES, np.float32), voice, 0)
    assert_close(voice, expected, 2e-2)

    posterior = case.posteriors(model.likelihoods(*case.tiled, CLASSES))[0, 1, case.lanes].copy()
    earlier, gains = np.linspace(0, 1, tiles * LANES, dtype=np.float32), np.empty_like(posterior)
    mask, moved_on = plain.mask(posterior, earlier, 2.6, 0.01), (earlier + posterior) / 2
    filters.smooth_mask(posterior, 0.5, 2.6, 0.01, earlier, gains)
    voice[:] = 0
    filters.apply_beams(fast, np.array([1, 0]), case.tiled[0][:1], gains, voice, 0)
    assert_close(voice, expected * mask[: case.bins], 2e-2)
    assert_close(earlier, moved_on)


def test_the_signs_of_unassigned_speech_match_the_reference():
    rng = np.random.default_rng(0)
    x, voices, shares = complex_noise(rng, 1, 2, 40), 0.4 * complex_noise(rng, 3, 2, 40), rng.random((2, 48), "f")
    lost_shares(x.astype("F"), 1, voices.astype("F"), np.array([0, 2]), shares[0])
    np.testing.assert_allclose(shares[0, :40], plain.lost_shares(x[0, 1], voices[[0, 2], 1]), atol=1e-5)
    snr, tails, sums = 100 * rng.random((6, 48), np.float32) ** 3, np.zeros((2, 48), np.float32), np.zeros((2, 3))
    counted = np.pad(np.full(30, 1 / 30, "f"), (5, 13))
    for row, expected in zip(snr, plain.levels_and_onsets(snr[:, 5:35], 10, 0.75), strict=True):
        sum_sound(row, counted, *shares, 10.0, 0.75, tails, sums)
        np.testing.assert_allclose(sums, expected @ np.vstack([np.ones(30), shares[:, 5:35]]).T / 30, atol=1e-5)


def test_the_choices_of_a_microphone_match_the_reference():
    rng, limits = np.random.default_rng(0), (0.06, 0.25)
    for trial in range(200):
        gains, noise, usable = rng.random((1 + trial % 3, 4)), rng.uniform(0.2, 2, 4), rng.permutation(4) >= trial % 2
        x, snr = complex_noise(rng, 4, 2 * LANES) * gains[0, :, None], 9 * rng.random(2 * LANES, np.float32)
        rest = usable, limits, trial % 4
        expected = plain.microphone(plain.channel_snrs(x, snr + 1e-3), noise, usable, *limits, trial % 4)
        assert frames_microphone(pack(x[None].astype("F")), snr, noise, *rest) == expected
        gains[-1, 2] = np.nan if trial % 5 == 0 else gains[-1, 2]
        rivals = np.prod(gains[1:] ** 2 + 1e-3, 0) ** (1 / (len(gains) - 1)) if len(gains) > 1 else noise
        both = np.sqrt(noise * np.where(np.isnan(rivals), noise, rivals))
        assert talkers_microphone(gains, noise, *rest) == plain.microphone(
            gains[0] ** 2, both, usable, *limits, trial % 4
        )


def test_frames_stay_whole_and_stack_in_any_choice():
    case = Case(4)
    spectra = np.ascontiguousarray(case.x.swapaxes(1, 2), "F")
    floor = QuantileFloor(2 * LANES, 0.016, TUNING.floor)
    maker = FrameMaker(case.settings, 8, 2, floor)
    assert maker.new_frame(1e-10 * spectra[:1], 0, None) is None
    frames = [maker.new_frame(spectra[[n]], n, None) for n in range(FRAMES)]
    for chosen in [9, 10, 11], [6, 7, 8], [0, 2, 3], [0, 9]:
        np.testing.assert_array_equal(stacked([frames[n] for n in chosen])[0], case.tiled[0][chosen])
    assert_close(frames[-1].snr * floor.level, np.mean(np.abs(case.x[-1, case.lanes]) ** 2, 1), 1e-6)


def test_pitch_scores_match_the_reference():
    snr, posterior = np.random.default_rng(0).random((2, 5, 80), np.float32) ** 2
    used, combs = harmonic_combs(20.0, 80, (80, 1000), (75, 420))
    scores, found = np.zeros(combs.shape[1], np.float32), np.zeros(2)
    for a, b in zip(snr, posterior, strict=True):
        score_pitches(99 * a, b, used.start, 7, combs, 0.6, scores, found)
    np.testing.assert_allclose(scores, plain.pitch_scores(99 * snr * posterior, used, 7, combs, 0.6), atol=1e-3)
    assert found.tolist() == [scores.max(), pytest.approx(np.log1p(99 * snr[-1, used]).mean(), 1e-5)]


def test_the_floor_stays_under_bursts_and_matches_the_reference():
    rng, tracker, (presence, snr) = (
        np.random.default_rng(0),
        QuantileFloor(64, 0.016, TUNING.floor),
        np.ones((2, 64), "f"),
    )
    for frame in range(500):
        power = rng.chisquare(8, 64).astype(np.float32) / 8 * (1000 if frame % 100 > 40 else 1)
        tracker.update(power, presence, snr)
    assert 0.6 < np.median(tracker.level) < 1.1
    power = np.linspace(0, 10, 64, dtype=np.float32)
    tracker.update(power, presence, snr)
    np.testing.assert_allclose(presence, plain.presence(power, tracker.level, *TUNING.floor.presence_snr), atol=1e-5)
    np.testing.assert_allclose(snr, power / tracker.level, rtol=1e-5)


@pytest.mark.parametrize("count", [1, 8, 40, 96])
def test_the_floors_quantile_matches_the_reference(count):
    tuning = TUNING.floor._replace(smoothing_seconds=1e-3, history_seconds=50, minimum_seconds=10, update_seconds=2)
    tracker, samples = QuantileFloor(2 * LANES, 1, tuning), np.random.default_rng(0).random((2 + count, 2 * LANES), "f")
    for power in samples:
        tracker.update(power, *np.ones((2, 2 * LANES), "f"))
    np.testing.assert_allclose(tracker.level, plain.floor(samples[2:], tuning.quantile, 50, 10), atol=1e-6)
