"""The preset "music" in a stream."""

import tracemalloc
from functools import cache, partial

import numpy as np
import pytest

import streamsep
from offline.reference import instruments as plain
from streamsep.configure import configure
from streamsep.methods import new_model
from streamsep.methods.instruments.cues import expected_covariances
from streamsep.simd.tiles import to_tiles
from tests.methods.test_bad_signals import FAULTS
from tests.signals import complex_noise, gain_db
from tests.simd.kernels import assert_warm_up_covers

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error:The model diverged")

RATE = 16000
PARTS = (150, 0.4, 2.0), (410, 0.33, -0.5), (1100, 0.27, -2.5)  # lowest note, its length, and the delay in samples
each_path = pytest.mark.parametrize("latency", [None, 64])
separator = partial(streamsep.Separator, 4, RATE, 3, preset="music")


@cache
def trio(seconds, rests=((0, 0),) * 3):
    """The mixture on a line of four microphones, and the sources at the first. Each part rests between two times."""
    rng, time, images = np.random.default_rng(0), np.arange(seconds * RATE) / RATE, []
    for (lowest, length, delay), (start, end) in zip(PARTS, rests, strict=True):
        notes = (time / length).astype(int)
        phase = 2 * np.pi * np.cumsum(lowest * rng.uniform(1, 1.3, notes[-1] + 1)[notes]) / RATE
        sound = sum(np.sin(n * phase) / n**2 for n in range(1, 6)) * np.exp(-3 * (time - notes * length))
        turns = np.exp(-2j * np.pi * delay * np.arange(4)[:, None] * np.fft.rfftfreq(len(time)))
        images.append(np.fft.irfft(np.fft.rfft(0.1 * sound * ((time < start) | (time >= end))) * turns).T)
    return sum(images) + 1e-3 * rng.standard_normal((len(time), 4)), np.stack(images, 1)[..., 0]


def streamed(x, **options):
    made = separator(**options)
    return np.concatenate([made.process(x), made.flush()])


def outputs_of(separated, sources, start, end):
    span = slice(start * RATE, end * RATE)
    return np.abs(sources[span].T @ separated[span]).argmax(1).tolist()


def test_the_masks_agree_with_the_reference():
    model = new_model(configure(2, RATE, 3, streaming=True, preset="music", fft=1024))
    spectra = np.complex64(complex_noise(np.random.default_rng(0), 60, 2, 513))
    expected = expected_covariances(spectra, np.array([[0, -2], [0, 0.5], [0, 3]]))
    model.parameters.expected[:] = to_tiles(expected)
    frames = model.run_iterations(model.admit(spectra, None), count=2)
    masks = plain.stream_masks(spectra.swapaxes(1, 2).astype(complex), np.moveaxis(expected, -1, 1), (45, 7), 13, 3)
    np.testing.assert_allclose(
        model.separate(frames, spectra, [1])[:, :, 0], (masks * spectra[:, 1]).swapaxes(0, 1), atol=1e-3
    )


@each_path
def test_a_trio_is_separated_and_sums_to_every_microphone(latency):
    mix, sources = trio(5)
    images = streamed(mix, latency=latency, images=True)
    np.testing.assert_allclose(images.sum(1), mix, atol=1e-5)
    assert gain_db(images[2 * RATE :, :, 0], sources[2 * RATE :], mix[2 * RATE :]) > 10


def test_instruments_that_rest_come_back_on_their_outputs_in_any_order():
    for rests in ((4, 11), (4, 13), (0, 0)), ((4, 13), (4, 11), (0, 0)):
        mix, sources = trio(15, rests)
        separated = streamed(mix)
        assert sorted(before := outputs_of(separated, sources, 2, 4)) == [0, 1, 2]
        assert outputs_of(separated, sources, 13, 15) == before


def test_a_latecomer_takes_the_free_output():
    mix, sources = trio(9, ((0, 0), (0, 5), (0, 0)))
    separated = streamed(mix)
    before, after = outputs_of(separated, sources, 2, 5), outputs_of(separated, sources, 7, 9)
    assert before[::2] == after[::2] and sorted(after) == [0, 1, 2]


@each_path
def test_neither_chunk_sizes_nor_later_input_change_the_output(latency):
    x, cut = trio(5)[0][: 3 * RATE], separator(latency=latency)
    assert cut.latency_ms <= (latency or 500)
    early = np.concatenate([cut.process(chunk) for chunk in np.array_split(x[:40000], 17)])
    assert len(early) >= 40000 - cut.latency_ms * RATE / 1000
    np.testing.assert_array_equal(early, streamed(x, latency=latency, threads=2)[: len(early)])


@each_path
def test_a_loaded_model_separates_at_once_on_the_same_outputs(latency, tmp_path):
    (mix, sources), saved, loaded = trio(5), separator(), separator(latency=latency)
    before = saved.process(mix)
    saved.save_model(tmp_path / "band.npz")
    loaded.load_model(tmp_path / "band.npz")
    resumed = np.concatenate([loaded.process(mix[: RATE // 2]), loaded.flush()])
    assert gain_db(resumed, sources[: RATE // 2], mix[: RATE // 2]) > 8
    assert outputs_of(resumed, sources[: RATE // 2], 0, 1) == outputs_of(before, sources, 2, 4)
    with pytest.raises(streamsep.UsageError, match="made with preset=music"):
        separator(preset=None).load_model(tmp_path / "band.npz")


@pytest.mark.parametrize("fault", ["silence", "dead", "not finite", "tone", "60 dB quieter"])
@pytest.mark.filterwarnings("ignore::streamsep.SignalWarning", "error:The model diverged")
def test_it_recovers_from_a_fault(fault):
    mix, sources = trio(9)
    separated = streamed(np.concatenate([mix[:32000], FAULTS[fault].spoil(mix[32000:64000]), mix[64000:]]))
    assert np.isfinite(separated).all()
    assert gain_db(separated[7 * RATE :], sources[7 * RATE :], mix[7 * RATE :]) > 10


def test_nothing_compiles_once_it_has_started():
    assert_warm_up_covers(separator, lambda made: made.process(trio(5)[0]))


def test_memory_is_flat():
    made, held = separator(), []
    tracemalloc.start()
    for _ in range(5):
        made.process(trio(5)[0])
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[4] < 1.02 * held[2]
