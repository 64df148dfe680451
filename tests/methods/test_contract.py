"""What every registered method promises."""

from functools import cache, partial

import numpy as np
import pytest

from streamsep.methods import METHODS, load_method
from tests.methods.small_scene import CHANNELS, RATE, SOURCES, batched, first, gain, separator, streamed
from tests.simd.kernels import assert_warm_up_covers

pytestmark = [
    pytest.mark.parametrize("method", METHODS),
    pytest.mark.filterwarnings("error::streamsep.SignalWarning", "error::RuntimeWarning"),
]

SECONDS = 6.03  # past the start and the first frames' retirement, and not a whole number of blocks
MODES = {"stream": streamed, "batch": batched}
each_mode = pytest.mark.parametrize("mode", MODES)
each_path = pytest.mark.parametrize("latency", [None, 32])


@cache
def usual(method, mode):
    return MODES[mode](first(SECONDS), method)


def with_latency(method, latency):
    """The options for this latency, or for the least that the method has."""
    return {"latency": latency if load_method(method).about.frame_by_frame or not latency else 128}


def relative_error(actual, expected):
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def assert_is_whole(method, total, mixture):
    """A method that leaves out the noise gives most of this scene once it has found the talkers, and others all."""
    if not load_method(method).about.finds_talkers:
        assert relative_error(total, mixture) < 1e-3
    elif len(total) > 3 * RATE:
        total, mixture = total[3 * RATE :].ravel(), mixture[3 * RATE :].ravel()
        assert np.corrcoef(total, mixture)[0, 1] > 0.8 and 0.3 < total.std() / mixture.std() < 1


def test_nothing_compiles_once_a_stream_has_started(method):
    assert_warm_up_covers(partial(separator, method), lambda made: (made.process(first(SECONDS)), made.flush()))


@each_mode
def test_output_is_float32_and_as_long_as_the_input(method, mode):
    separated = usual(method, mode)
    assert separated.shape == (len(first(SECONDS)), SOURCES)
    assert separated.dtype == np.float32


@each_mode
def test_sources_sum_to_the_first_microphone(method, mode):
    assert_is_whole(method, usual(method, mode).sum(1), first(SECONDS)[:, 0])


@each_mode
def test_same_seed_gives_the_same_output_with_any_threads_and_the_input_is_untouched(method, mode):
    x = first(SECONDS)
    np.testing.assert_array_equal(MODES[mode](x, method, seed=0, threads=3), usual(method, mode))
    np.testing.assert_array_equal(x, first(SECONDS))


@each_mode
def test_images_sum_to_every_microphone_and_start_with_the_usual_output(method, mode):
    x = first(SECONDS)
    images = MODES[mode](x, method, images=True)
    assert images.shape == (len(x), SOURCES, CHANNELS)
    assert_is_whole(method, images.sum(1), x)
    assert relative_error(images[..., 0], usual(method, mode)) < 1e-4


@each_path
def test_chunk_sizes_change_nothing(method, latency):
    x, options = first(2), with_latency(method, latency)
    cut = separator(method, **options)
    edges = np.sort([0, 1, 1, *np.random.default_rng(0).integers(0, len(x), 20)])
    pieces = [cut.process(chunk) for chunk in np.split(x, edges)]
    np.testing.assert_array_equal(np.concatenate([*pieces, cut.flush()]), streamed(x, method, **options))


@each_path
def test_no_output_depends_on_input_later_than_the_latency(method, latency):
    x, options = first(2), with_latency(method, latency)
    whole = separator(method, **options)
    assert whole.latency_ms <= (options["latency"] or np.inf)
    change = int(1.7 * RATE)
    other = np.concatenate([x[:change], -3 * x[change:]])
    before, after = np.concatenate([whole.process(x), whole.flush()]), streamed(other, method, **options)
    settled = change - round(whole.latency_ms * RATE / 1000)
    np.testing.assert_array_equal(after[:settled], before[:settled])
    assert_is_whole(method, after.sum(1), other[:, 0])


@each_path
def test_a_stream_separates(method, latency):
    assert gain(streamed(first(7), method, **with_latency(method, latency)), 4, 7) > 3


def test_a_full_batch_separates(method):
    assert gain(batched(first(5), method, iterations=None), 0, 5) > 3


def test_a_loaded_model_goes_on_where_the_saved_one_stopped(method, tmp_path):
    saved, loaded, x = separator(method), separator(method), first(7.144)
    split = int(6.144 * RATE)  # whole blocks
    before = saved.process(x[:split])
    saved.save_model(tmp_path / "model.npz")
    loaded.load_model(tmp_path / "model.npz")
    carried_on = np.concatenate([before, saved.process(x[split:]), saved.flush()])[split:]
    resumed = np.concatenate([loaded.process(x[split:]), loaded.flush()])
    # One second is too short to learn from, so this much can only come from the file.
    assert gain(resumed, 6.144, 7.144) > max(3, min(gain(carried_on, 6.144, 7.144) - 3, 15))
    assert relative_error(resumed, carried_on) < relative_error(resumed[:, ::-1], carried_on)
