"""Signals that real devices send. Every method gives finite output, names the channel at fault, and recovers."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from scipy.fft import irfft, rfft

from streamsep import SignalWarning
from streamsep.methods import METHODS, load_method
from tests.methods.small_scene import FFT, MIX, RATE, SOURCES, batched, first, gain, separator, streamed

pytestmark = [pytest.mark.parametrize("method", METHODS), pytest.mark.filterwarnings("error::RuntimeWarning")]

FAULT_SECONDS = 2.5
END = len(MIX) / RATE
SCORED = END - 3, END


@dataclass(frozen=True)
class Fault:
    spoil: Callable[[np.ndarray], np.ndarray]
    warning: str | None = None


def on_channel(channel, change):
    def spoil(x):
        spoiled = x.copy()
        spoiled[:, channel] = change(x)
        return spoiled

    return spoil


def sprinkled(x, *values):
    return np.where(np.arange(len(x)) % 997 == 5, np.resize(values, len(x)), x[:, 1])


def tone(x):
    return 0.3 * np.sin(2 * np.pi * 440 * np.arange(len(x))[:, None] / RATE + np.arange(x.shape[1]))


def band_limited(x):
    spectrum = rfft(x.astype(np.float64), axis=0)
    return irfft(spectrum[: len(spectrum) // 4], len(x), axis=0)


FAULTS = {
    "silence": Fault(np.zeros_like, "silent"),
    "dead": Fault(on_channel(2, lambda x: 0), "Channel 2 is dead"),
    "dead reference": Fault(on_channel(0, lambda x: 0), "Channel 0 is dead"),
    "duplicate": Fault(on_channel(3, lambda x: x[:, 1]), "Channel 3 duplicates channel 1"),
    "clipped": Fault(on_channel(1, lambda x: np.clip(30 * x[:, 1], -1, 1)), "Channel 1 is clipped"),
    "offset": Fault(on_channel(2, lambda x: x[:, 2] + 0.4), "Channel 2 has a DC offset"),
    "not finite": Fault(on_channel(1, lambda x: sprinkled(x, np.nan, np.inf, -np.inf)), "Channel 1 has NaN"),
    "tone": Fault(tone),
    "band-limited": Fault(band_limited),
    "60 dB quieter": Fault(lambda x: x / 1000),
}
each_fault = pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)


def run(separate, x, method, warning=None):
    """The output, once it is known to be finite, with this warning and no reset."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SignalWarning)
        separated = separate(x, method)
    said = " ".join(str(each.message) for each in caught)
    assert separated.shape == (len(x), SOURCES)
    assert np.isfinite(separated).all()
    assert "diverged" not in said
    assert warning is None or warning in said
    return separated


@cache
def least_gain(method):
    """Near the undisturbed stream's. Beyond 12 dB, this easy scene's figures swing with any change of input."""
    return max(2, min(gain(streamed(MIX, method), *SCORED) - 3, 12))


def starts_of(method, fault):
    """A fault comes at first or midway. The two defaults get both; the others take turns, unless asked for all."""
    if method in ("fastmnmf2", "talkers") or os.environ.get("STREAMSEP_THOROUGH"):
        return [0, 4]
    if fault in (FAULTS["dead"], FAULTS["duplicate"]):
        pytest.skip("A method sees it as it does a dead reference, and two tests below have it")
    return [4 * ((list(METHODS).index(method) + list(FAULTS.values()).index(fault)) % 2)]


@each_fault
def test_a_stream_recovers(method, fault, request):
    if fault.spoil is band_limited and method in ("fastmnmf", "regularized-fastmnmf"):
        request.applymarker(pytest.mark.xfail(reason="After such a start, rounding decides between 5 and 28 dB"))
    for start in starts_of(method, fault):
        x, span = MIX.copy(), slice(start * RATE, int((start + FAULT_SECONDS) * RATE))
        x[span] = fault.spoil(x[span])
        assert gain(run(streamed, x, method, fault.warning), *SCORED) > least_gain(method), f"from {start} s"


@each_fault
def test_a_full_batch_stays_finite(method, fault):
    run(batched, fault.spoil(first(FAULT_SECONDS)), method, fault.warning)


@pytest.mark.parametrize("name", ["dead", "duplicate"])
def test_the_other_microphones_still_separate(method, name):
    fault = FAULTS[name]
    assert gain(run(streamed, fault.spoil(first(7)), method, fault.warning), 4, 7) > 2


def test_minutes_of_silence_erase_nothing(method):
    stream, x = separator(method), first(7)
    stream.process(x[: 6 * RATE])
    with pytest.warns(SignalWarning, match="silent"):
        silence = stream.process(np.zeros((120 * RATE, x.shape[1]), np.float32))
    assert not silence[RATE:].any()
    after = np.concatenate([stream.process(x[6 * RATE :]), stream.flush()])
    assert gain(after, 6, 7) > min(gain(streamed(x, method), 6, 7) - 3, 12)


@pytest.mark.parametrize("peak_dbfs", [-100, 0])
def test_the_level_does_not_matter(method, peak_dbfs):
    x = MIX * np.float32(10 ** (peak_dbfs / 20) / np.abs(MIX).max())
    separated = run(streamed, x, method)
    assert gain(separated / np.abs(separated).max(), *SCORED) > least_gain(method)


@pytest.mark.parametrize("separate", [streamed, batched])
@pytest.mark.parametrize("length", [0, 1, FFT // 3])
def test_input_shorter_than_a_frame_comes_back_whole(method, separate, length):
    separated = run(separate, MIX[:length], method)
    is_too_short_for_a_talker = load_method(method).about.finds_talkers
    np.testing.assert_allclose(separated.sum(1), 0 if is_too_short_for_a_talker else MIX[:length, 0], atol=1e-4)


def test_a_settled_stream_is_back_a_second_after_its_microphone(method):
    x = MIX.copy()
    x[8 * RATE : 10 * RATE, 2] = 0
    assert gain(run(streamed, x, method, "Channel 2 is dead"), *SCORED) > least_gain(method)
