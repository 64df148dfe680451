"""Gaps and overload, with an input that follows a script rather than a clock."""

from math import inf

import numpy as np
import pytest
import soundfile

from streamsep import sample
from streamsep.inputs.base import Chunk, Input
from streamsep.inputs.microphones import Microphones
from streamsep.outputs.view import View
from streamsep.runs.plan import make_plan
from streamsep.runs.request import Request
from streamsep.runs.stop import Stop
from streamsep.runs.streaming.run import run_stream
from streamsep.runs.streaming.timeline import Timeline
from tests.cli.processes import read_run
from tests.signals import mixture, stream

MIX = mixture(4, seconds=4)[0]


class Scripted(Input):
    name, rate, channels, speed = "script", 16000, 4, inf

    def __init__(self, spans):
        super().__init__()
        self._chunks = (Chunk(MIX[start:end], start, 0.0, late) for start, end, late in spans)

    def start(self, step):
        pass

    def read(self):
        return next(self._chunks, None)

    def close(self):
        pass


def run(folder, spans, **asked):
    source, request = Scripted(spans), Request(out=folder, **asked)
    plan = make_plan(request, Microphones(None, None), source, request.rate or 16000, 16000, streaming=True)
    run_stream(source, plan, request, View(), Stop(), {"mode": "live"})
    return read_run(folder)


def test_lost_input_is_counted_and_the_rest_stays_aligned(tmp_path):
    summary, written = run(tmp_path, [(0, 5000, 0), (5003, 6000, 0), (20000, 50000, 0), (60000, 60000, 0)])
    kept = np.r_[0:5000, 5003:6000, 20000:50000]
    assert summary["dropped_samples"] == 60000 - len(kept) and len(written) == 60000
    assert np.array_equal(written[kept], stream(MIX[kept]))
    assert not np.delete(written, kept, 0).any() and "gap" in summary["warnings"][0]


def test_gaps_stay_aligned_through_resampling(tmp_path):
    summary, written = run(tmp_path, [(0, 20000, 0), (30001, 50000, 0)], rate=48000)
    assert len(written) == 50000 and summary["dropped_samples"] == 10001
    assert np.corrcoef(written[31000:].sum(1), MIX[31000:50000, 0])[0, 1] > 0.98


def test_learning_is_shed_first(tmp_path):
    summary, written = run(tmp_path, [(0, 32768, 0), (32768, 49152, 1.0), (49152, 64000, 0)])
    assert (summary["unlearned_blocks"], summary["dropped_samples"]) == (4, 0)
    assert written.sum(1) == pytest.approx(MIX[:, 0], abs=1e-4) and "learning" in summary["warnings"][0]


def test_audio_is_dropped_last_until_the_loop_has_caught_up_and_is_still_recorded(tmp_path):
    spans = [(0, 10000, 0), (10000, 20000, 2.5), (20000, 30000, 1.0), (30000, 64000, 0.05)]
    summary, written = run(tmp_path, spans, record=tmp_path / "raw.wav")
    assert summary["dropped_samples"] == 20000 and not written[10000:30000].any()
    assert (tmp_path / "raw.wav").read_bytes().endswith(MIX.tobytes())


def test_times_follow_the_stretch_that_a_sample_lies_in():
    timeline = Timeline(1000, speed=1)
    timeline.add(Chunk(MIX[:100], 0, 50.0))
    timeline.add(Chunk(MIX[:100], 600, 50.6))
    assert list(timeline.place(-20, 1, 1000)) == [(slice(0, 1), -20, pytest.approx(49.98))]
    assert list(timeline.place(180, 60, 2000)) == [
        (slice(0, 20), 180, pytest.approx(50.09)),
        (slice(20, 60), 1200, pytest.approx(50.6)),
    ]


@pytest.mark.parametrize("shift", [0, 1])
def test_channels_that_come_back_rotated_after_a_gap_are_named(tmp_path, shift):
    x = soundfile.read(sample.MIXTURE, dtype="float32")[0]

    class Reopened(Input):
        name, rate, channels, speed = "script", 16000, 4, inf
        chunks = iter([Chunk(x[:96000], 0, 0.0), Chunk(np.roll(x[112000:176000], shift, 1), 112000, 0.0)])

        def start(self, step):
            pass

        def read(self):
            return next(self.chunks, None)

        def close(self):
            pass

    source, request = Reopened(), Request(out=tmp_path)
    plan = make_plan(request, Microphones(None, None), source, 16000, 16000, streaming=True)
    warnings = run_stream(source, plan, request, View(), Stop(), {})["warnings"]
    assert sum("now on channel 1" in sentence for sentence in warnings) == len(warnings) - 1 == shift
