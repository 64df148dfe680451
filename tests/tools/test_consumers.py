"""Each example consumer, as a process, on a real replay of the bundled sample."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile

from streamsep import sample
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
