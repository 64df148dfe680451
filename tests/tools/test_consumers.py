"""Each example consumer, as a process, on a real replay of the bundled sample."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from streamsep import sample
from streamsep.wire.message import decode
from tests.wire.peers import frames
from tools.examples.consume_whisper import utterances
from tools.rigs.publishing import publishing

ROOT = Path(__file__).parents[2]


def consume(names, *options):
    """What each consumer printed."""
    replay = ["replay", sample.MIXTURE, "--speed", "max", "--wait-subscribers", len(names), *options]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with publishing(*replay) as running:
        commands = [[sys.executable, ROOT / f"tools/examples/consume_{name}.py", running.endpoint] for name in names]
        processes = [subprocess.Popen(c, stdout=subprocess.PIPE, text=True, env=environment) for c in commands]
        try:
            outputs = [process.communicate(timeout=280)[0] for process in processes]
        finally:
            for process in processes:
                process.kill()
    assert [process.returncode for process in processes] == [0] * len(names)
    return outputs


def test_plain_pyzmq_and_asyncio(tmp_path):
    levels, changes = consume(["plain", "asyncio"], "--array", sample.ARRAY, "--out", tmp_path)
    for source in (1, 2):
        audio, rate = soundfile.read(tmp_path / f"source_{source}.wav")
        starts, printed = np.array(re.findall(rf"(\S+) s  source {source} +(\S+) dB", levels), float).T
        blocks = np.split(audio, np.round(starts[1:] * rate).astype(int))
        np.testing.assert_allclose(printed, [10 * np.log10(np.mean(block**2) + 1e-12) for block in blocks], atol=0.1)
        verbs = re.findall(rf"source {source} (starts|stops) at \d+ degrees", changes)
        assert set(verbs[::2]) == {"starts"} and set(verbs[1::2]) <= {"stops"}


def test_utterances_follow_activity_and_long_ones_are_cut_where_it_is_quiet():
    audio = np.random.default_rng(0).standard_normal(30_000).astype(np.float32)
    audio[12_000:12_300] = 0
    messages = []
    for start in range(0, len(audio), 250):
        messages.append(frames(samples=audio[start : start + 250], start=start, rate=1000))
        messages.append(frames("status/", [], rate=1000, active=[5000 <= start < 20_000 or start >= 28_000]))
    first, second, last = utterances(map(decode, [*messages, frames("end/", [], rate=1000)]))
    assert (first[1], second[1], last[1]) == (4, pytest.approx(12.15, abs=0.15), 27)
    np.testing.assert_array_equal(np.concatenate([first[2], second[2]]), audio[4000:20_250])
    np.testing.assert_array_equal(last[2], audio[27_000:])


@pytest.mark.skipif(not os.environ.get("STREAMSEP_WHISPER"), reason="set STREAMSEP_WHISPER=1, with transformers")
def test_whisper_gives_each_talker_their_own_words():
    def words(text):
        return set(re.findall(r"[a-z]{4,}", text.lower()))

    (transcript,) = consume(["whisper"])
    heard = [words(" ".join(re.findall(rf"source {source}: (.*)", transcript))) for source in (1, 2)]
    said = [words("ferry seven tonight warm coat wind cold lighthouse island lunch forget")]
    said += [words("building small robot tomatoes yesterday across garden postman version plant person")]
    shares = np.array([[len(h & s) / len(s) for s in said] for h in heard])
    assert sorted(shares.argmax(1)) == [0, 1] and shares.max(1).min() > 0.5, transcript
