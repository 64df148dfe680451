import subprocess
import sys

import numpy as np
import pytest
import soundfile
from mir_eval.separation import bss_eval_sources
from scipy.signal import resample_poly

from offline.data import shared_module
from streamsep import UsageError, machine, sample
from streamsep.evaluation import metrics

RATE = 16000
REFERENCES = soundfile.read(sample.REFERENCES, 3 * RATE, start=RATE)[0]
MIXTURE = REFERENCES.sum(1)
NOISE = 0.003 * np.random.default_rng(0).standard_normal(REFERENCES.shape)
SWAPPED = REFERENCES @ [[0.3, 1], [1, 0.1]] + NOISE


def values(scores, metric):
    return [getattr(each, metric) for each in scores]


@pytest.mark.filterwarnings("ignore:mir_eval.separation")
def test_agrees_with_mir_eval():
    scores = metrics.score(REFERENCES, SWAPPED)
    *expected, order = bss_eval_sources(REFERENCES.T, SWAPPED.T)
    assert values(scores, "source") == list(order + 1) == [2, 1]
    np.testing.assert_allclose([values(scores, metric) for metric in ("sdr", "sir", "sar")], expected, atol=1e-3)


def test_si_sdr_follows_its_definition():
    for pair in metrics.score(REFERENCES, SWAPPED):
        reference, estimate = REFERENCES[:, pair.reference - 1], SWAPPED[:, pair.source - 1]
        target = reference * (estimate @ reference) / (reference @ reference)
        assert pair.si_sdr == pytest.approx(10 * np.log10(target @ target / np.sum((estimate - target) ** 2)), abs=1e-3)


def test_gain_agrees_with_the_scenes_score(scene):
    trio = scene("trio4")
    references, mixture = trio.references[: 4 * RATE], trio.mix[: 4 * RATE, 0]
    estimates = np.roll(references, 1, axis=1) + 0.2 * trio.mix[: 4 * RATE, 1:4]
    expected = shared_module("score").improvement(references.T, estimates.T, mixture)
    np.testing.assert_allclose(values(metrics.score(references, estimates, mixture), "sdr_gain"), expected, atol=1e-3)


def test_the_mixture_gains_nothing():
    means = metrics.means(metrics.score(REFERENCES, np.column_stack([MIXTURE, MIXTURE]), MIXTURE))
    assert (means["sdr_gain"], means["si_sdr_gain"]) == pytest.approx((0, 0), abs=1e-6)


def test_level_does_not_matter():
    quiet = metrics.score(1e-12 * REFERENCES, 1e-12 * SWAPPED)
    assert values(quiet, "sdr") == pytest.approx(values(metrics.score(REFERENCES, SWAPPED), "sdr"))


@pytest.mark.filterwarnings("error")
def test_perfect_and_silent_sources_score_the_limits():
    perfect, silent = metrics.score(REFERENCES, REFERENCES * [1, 0])
    assert [perfect.sdr, perfect.sir, perfect.sar, perfect.si_sdr] == pytest.approx([100] * 4, abs=3)
    assert [silent.sdr, silent.sir, silent.sar, silent.si_sdr] == pytest.approx([-100] * 4)


def test_band_limited_audio_can_be_scored():
    scores = metrics.score(*(resample_poly(audio[:RATE], 3, 1) for audio in (REFERENCES, SWAPPED)))
    narrow = metrics.score(REFERENCES[:RATE], SWAPPED[:RATE])
    assert values(scores, "si_sdr") == pytest.approx(values(narrow, "si_sdr"), abs=0.3)
    assert all(0 < each.sdr <= each.sir for each in scores)


@pytest.mark.parametrize(
    ("references", "estimates", "pairs"),
    [
        (REFERENCES, np.column_stack([NOISE[:, 0], SWAPPED]), [(1, 3), (2, 2)]),
        (REFERENCES, SWAPPED[:, :1], [(2, 1)]),
        (REFERENCES * [0, 1], SWAPPED, [(2, 1)]),
    ],
    ids=["spare source", "too few sources", "silent reference"],
)
def test_what_is_left_over_gets_no_score(references, estimates, pairs):
    assert [(each.reference, each.source) for each in metrics.score(references, estimates)] == pairs


def test_gain_over_time_shows_a_swap_and_skips_a_pause():
    references = np.random.default_rng(1).standard_normal((12 * 4000, 2))
    references[4 * 4000 : 7 * 4000, 1] = 0
    mixture = references.sum(1)
    estimates = references + 0.1 * references[:, ::-1]
    estimates[9 * 4000 :] = estimates[9 * 4000 :, ::-1]
    scores = metrics.score(references, estimates)
    seconds, gains = metrics.gain_over_time(references, estimates, mixture, 4000, scores)
    assert gains[seconds <= 3] == pytest.approx(20, abs=1)
    assert np.isnan(gains[(seconds >= 5) & (seconds <= 6), 1]).all()
    assert (gains[seconds >= 10] < -8).all()


def test_refuses_what_cannot_be_scored(monkeypatch):
    with pytest.raises(UsageError, match="only 100 samples"):
        metrics.score(REFERENCES[:100], SWAPPED[:100])
    with pytest.raises(UsageError, match="Every reference is silent"):
        metrics.score(0 * REFERENCES, SWAPPED)
    monkeypatch.setattr(machine, "memory_bytes", lambda: 2**20)
    with pytest.raises(UsageError, match="memory"):
        metrics.score(REFERENCES, SWAPPED)


def test_scoring_does_not_load_pytorch():
    code = "import sys, streamsep.evaluation.metrics; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
