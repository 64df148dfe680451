"""A user's own method, given as a class."""

import doctest
import subprocess
import sys
import threading
from dataclasses import dataclass

import numpy as np
import pytest

import streamsep
from streamsep import BlockMethod, SignalWarning, UsageError
from streamsep.configure import configure
from streamsep.methods import block_method
from streamsep.pipeline.stream import Pipeline
from tests.signals import mixture, stream

RATE = 16000
X = mixture(4, seconds=3)[0]
WAYS = {
    "blocks": lambda method, x=X, **options: stream(x, method=method, fft=512, **options),
    "hops": lambda method, x=X, **options: stream(x, method=method, fft=512, latency=32, **options),
    "whole": lambda method, x=X, **options: streamsep.separate(x, RATE, method=method, **{"iterations": 2} | options),
}
every_way = pytest.mark.parametrize("run", WAYS.values(), ids=WAYS)


class Passing(BlockMethod):
    def learn(self, spectra):
        pass

    def filter(self, spectra):
        return spectra[:, :, : self.sources]


def filtering(function):
    return type("Mine", (Passing,), {"filter": lambda self, spectra: function(spectra)})


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-5)


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(block_method) == (0, 4)


def test_the_class_is_imported_without_numba_or_a_search_for_packages():
    code = "import streamsep, sys; streamsep.BlockMethod; assert not {'numba', 'importlib.metadata'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@every_way
def test_the_output_is_what_the_filter_returns_even_if_the_sources_cancel(run):
    assert_close(run(filtering(lambda spectra: spectra[:, :, [1, 1]] * [1, -1])), X[:, [1, 1]] * [1, -1])


@every_way
def test_writing_into_the_spectra_changes_nothing(run):
    powers = []

    class Careless(Passing):
        def learn(self, spectra):
            powers.append(np.mean(np.abs(spectra) ** 2))
            spectra[:] = np.nan

        def filter(self, spectra):
            sources, spectra[:] = spectra[:, :, :2].copy(), np.nan
            return sources

    assert_close(run(Careless), X[:, :2])
    assert powers and all(0.1 < power < 2 for power in powers)


@pytest.mark.parametrize("level", [1e-4, 1.0])
def test_a_stream_learns_from_its_latest_seconds_and_filters_at_the_same_scale(level):
    learned, filtered = [], {}

    class Watching(Passing):
        def learn(self, spectra):
            learned.append(spectra)

        def filter(self, spectra):
            filtered[len(learned)] = spectra
            return super().filter(spectra)

    separator = streamsep.Separator(4, RATE, 2, method=Watching, fft=512, hop=256, iterations=3)
    separator.process(level * mixture(4, seconds=6)[0])
    assert [len(each) for each in learned] == [min(16 * block, 272) for block in range(4, 24) for _ in range(3)]
    assert learned[-1].shape[1:] == (257, 4) and learned[-1].dtype == filtered[0].dtype == np.complex128
    assert np.array_equal(learned[-1][-16:], filtered[len(learned)])
    assert 0.1 < np.mean(np.abs(learned[-1]) ** 2) < 2


def test_a_whole_recording_is_learned_and_filtered_in_one_piece():
    calls = []

    class Watching(Passing):
        def learn(self, spectra):
            calls.append(("learn", spectra.shape))

        def filter(self, spectra):
            calls.append(("filter", spectra.shape))
            return super().filter(spectra)

    result = streamsep.analyze(X, RATE, method=Watching, fft=512, iterations=3, threads=2)
    assert calls == [(name, result.spectra.shape) for name in ("learn", "learn", "learn", "filter")]
    assert result.masks.shape[2] == 2 and result.costs is None and result.covariances is None
    separated = streamsep.separate_spectra(result.spectra, RATE, method=Passing)
    np.testing.assert_allclose(separated, result.spectra[:, :, :2], atol=1e-4)


class Picking(Passing):
    def filter(self, spectra):
        return spectra @ self.rows


class Lazy(Picking):
    def learn(self, spectra):
        self.rows = np.eye(self.channels, self.sources)


class NotNumbersAtFirst(Lazy):
    rows = np.full((4, 2), np.nan)


class WithoutArguments(Picking):
    def __init__(self, gain=1.0, leak=0.0, floor=0.0):
        super().__init__()
        self.rows = gain * np.eye(self.channels, self.sources) + leak + floor


class PassingOn(Picking):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.rows = np.eye(self.channels, self.sources)


class ByName(Picking):
    def __init__(self, sources, *, channels, gain=1):
        self.rows = gain * np.eye(channels, sources)


class InOrder(Picking):
    def __init__(self, m, f, n):
        super().__init__(m, f, n)
        self.rows = np.eye(m, n)


@dataclass
class AsDataclass(Lazy):
    channels: int
    gain: float = 1.0


class Uncopyable(Lazy):
    def __init__(self):
        self.lock = threading.Lock()


@every_way
@pytest.mark.parametrize(
    "method", [Lazy, NotNumbersAtFirst, WithoutArguments, PassingOn, ByName, InOrder, AsDataclass, Uncopyable]
)
def test_parameters_may_be_made_in_any_natural_way(run, method):
    assert_close(run(method)[2 * RATE :], X[2 * RATE :, :2])


def test_the_sources_share_the_input_until_the_method_has_parameters():
    assert_close(WAYS["blocks"](Lazy)[: RATE // 2], X[: RATE // 2, [0, 0]] / 2)


@pytest.mark.parametrize("lock", [None, threading.Lock()], ids=["copyable", "with a lock"])
def test_the_filter_neither_waits_for_learning_nor_sees_it_half_done(lock):
    is_learning, may_finish = threading.Event(), threading.Event()

    class Slow(Picking):
        def __init__(self):
            self.rows, self.lock = np.eye(4, 2), lock

        def learn(self, spectra):
            self.rows[:] = np.nan
            is_learning.set()
            assert may_finish.wait(60)
            self.rows[:] = np.eye(4, 2)

    pipeline = Pipeline(configure(4, RATE, 2, Slow, streaming=True, latency=32), realtime=True)
    pieces, chunks = [], list(np.split(np.tile(X, (40, 1)), 1200))
    while not is_learning.wait(0.01):
        pieces += pipeline.process(chunks.pop(0))
    pieces += pipeline.process(np.concatenate(chunks[:10]))
    may_finish.set()
    pipeline.path.close()
    audio = np.concatenate([piece.audio for piece in pieces])
    assert_close(audio, np.tile(X, (40, 1))[: len(audio), :2])


@every_way
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda spectra: spectra, r"the shape \(\d+, \d+, 4\).*\(frames, bins, sources\), here \(\d+, \d+, 2\)"),
        (lambda spectra: None, "returned None"),
        (lambda spectra: spectra[:, :, :2].astype(str), "an array of <U"),
        (lambda spectra: spectra[:, :, :2] * np.nan, "NaN"),
        (lambda spectra: spectra[:, :, :2] * 1e100, "infinite"),
    ],
)
def test_a_bad_result_is_refused_with_the_name_of_the_method(run, function, message):
    with pytest.raises(UsageError, match=f"The filter of Mine .*{message}"):
        run(filtering(function), X[: 2 * RATE])


@every_way
@pytest.mark.parametrize("name", ["__init__", "learn", "filter"])
def test_an_exception_is_placed_in_the_users_file_and_kept_as_the_cause(run, name):
    def fail(*_):
        np.linalg.inv(np.zeros((2, 2)))

    place = f"line {fail.__code__.co_firstlineno + 1} of .*test_block_method.py"
    with pytest.raises(UsageError, match=rf"{name} of Mine raised LinAlgError \(Singular matrix\) at {place}") as error:
        run(type("Mine", (Passing,), {name: fail}))
    assert isinstance(error.value.__cause__, np.linalg.LinAlgError)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": Passing()}, "give method=Passing"),
        ({"method": dict}, "derives from streamsep.BlockMethod"),
        ({"method": type("Half", (BlockMethod,), {"learn": print})}, "Half .* write its filter"),
        ({"sources": "auto"}, "Passing cannot count"),
        ({"images": True}, "Passing .* leave out images"),
        ({"reference": 2}, "leave out reference"),
        ({"reference": "best"}, "leave out reference"),
        ({"leak": 1}, "Passing has no option 'leak'"),
    ],
)
def test_what_cannot_work_is_refused_at_once(options, message):
    with pytest.raises(UsageError, match=message):
        streamsep.Separator(4, RATE, **{"method": Passing} | options)


def test_no_model_is_saved_or_loaded(tmp_path):
    separator = streamsep.Separator(4, RATE, method=Passing)
    for function in (separator.save_model, separator.load_model):
        with pytest.raises(UsageError, match="Passing keeps its own parameters"):
            function(tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())


@every_way
def test_a_dead_microphone_is_left_out_unless_each_source_needs_one(run):
    x = X * np.float32([0, 1, 1, 1])
    with pytest.warns(SignalWarning, match="hannel 0"):
        fewer, as_many = run(Lazy, x), run(Lazy, x, sources=4)
    assert_close(fewer[2 * RATE :], X[2 * RATE :, 1:3])
    assert_close(as_many[2 * RATE :, 1:], X[2 * RATE :, 1:])


def test_what_was_learned_before_a_spell_of_clipping_comes_back():
    counts = []

    class Counting(Passing):
        count = 0

        def learn(self, spectra):
            self.count += 1
            counts.append(self.count)

    x = mixture(4, seconds=16)[0]
    x[8 * RATE : 11 * RATE] = np.clip(300 * x[8 * RATE : 11 * RATE], -1, 1)
    with pytest.warns(SignalWarning, match="clipped"):
        stream(x, method=Counting, fft=512, iterations=1)
    (fall,) = np.flatnonzero(np.diff(counts) < 0)
    assert 20 < counts[fall + 1] < counts[fall]
