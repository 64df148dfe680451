"""The default method's promised separation on the evaluation scenes, in dB of SDR gain from 5 s on."""

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import streamsep
from offline.data import data_path
from tests.signals import gain_db, stream
from tools.scenes.conversation import converse

STREAMED = {"duo2": 9, "trio4": 10, "circle4": 11, "circle8": 9, "turns4": 15}
FULL_BATCH = {"duo2": 10, "trio4": 12, "circle4": 16, "circle8": 18, "turns4": 18}


def streamed_gains(scene, **options):
    return {name: (s := scene(name)).gain(stream(s.mix, sources=s.sources, **options)) for name in STREAMED}


@pytest.mark.parametrize("seed", range(2))  # tools.benchmarks.quality tries five
def test_block_mode(scene, seed):
    gains = streamed_gains(scene, seed=seed)
    assert all(gains[name] >= least for name, least in STREAMED.items()), gains
    assert np.mean(list(gains.values())) >= 14


def test_32_ms(scene):
    assert np.mean(list(streamed_gains(scene, latency=32).values())) >= 11


@pytest.mark.parametrize("latency", [None, 64])
@pytest.mark.filterwarnings("ignore::streamsep.SignalWarning")
def test_music(scene, latency):
    scenes = [scene(name) for name in ("music2", "drums4", "drums32", "sisec_music")]
    assert np.mean([s.gain(stream(s.mix, sources=s.sources, preset="music", latency=latency)) for s in scenes]) >= 6


@pytest.mark.parametrize("name", FULL_BATCH)
def test_full_batch(scene, name):
    s = scene(name)
    assert s.gain(streamsep.separate(s.mix, s.rate, s.sources)) >= FULL_BATCH[name]


def test_a_talker_who_moves(scene):
    s = scene("move4")
    y = stream(s.mix)
    assert s.gain(y, 25) >= 9
    before, after = ((s.references[span].T @ y[span]).argmax(1) for span in (np.s_[80000:320000], np.s_[400000:]))
    assert before.tolist() == after.tolist()


def test_48_khz_with_nothing_but_noise_above_8_khz(scene):
    s = scene("circle4")
    mix = resample_poly(s.mix, 3, 1)
    mix += 0.01 * s.mix.std() * np.random.default_rng(0).standard_normal(mix.shape)
    assert s.gain(resample_poly(stream(mix, 48000), 1, 3)) >= STREAMED["circle4"]


def test_a_stream_finds_both_talkers_of_a_noisy_recording(scene):
    mix, rate = soundfile.read(data_path("recordings/two_talkers_7ch.flac"))
    late = slice(4 * rate, None)
    whole, streamed = streamsep.separate(mix, rate)[late], stream(mix, rate)[late]
    assert gain_db(streamed, whole, mix[late]) > 2  # -1 if only one is found


@pytest.mark.timeout(900)
def test_ten_minutes_of_conversation(scene):
    """tools.benchmarks.quality runs the full half hour."""
    parts = list(converse(2))
    assert parts[0].gain_db > 12
    assert parts[-1].gain_db > parts[0].gain_db - 1
    assert {pair for part in parts for pair in part.outputs} in ({(0, 0), (1, 1)}, {(0, 1), (1, 0)})
    assert max(part.leak_db for part in parts) < -15
