"""What `--sources auto` costs: by length, and live at 48 kHz."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import resample_poly

from offline.data import shared_module
from streamsep.runs.summary import Summary, read_summary
from tools.rigs.publishing import publishing
from tools.rigs.virtual_array import VirtualArray
from tools.scenes.meetings import Meeting, load_meeting

RING = 16  # microphones, of which the smaller arrays take some
_SEATS = ("2033", 0), ("3331", 120), ("2414", 240), ("3080", 60), ("367", 180), ("1688", 300)


def round_table(talkers: int, seconds: int = 60) -> Meeting:
    renderer = shared_module("meetings")
    renderer.ARRAYS["ring16"] = renderer.ring(RING, 0.05)
    seated = tuple(renderer.Talker(voice, azimuth, 1.3) for voice, azimuth in _SEATS[:talkers])
    recipe = renderer.Meeting("ring16", 0.35, seated, seconds=seconds, seed=50 + talkers)
    return load_meeting(f"round{talkers}-{seconds}", recipe)


def whole_command(command: list[str], mix: Path, repeats: int) -> tuple[float, float]:
    """Processing seconds and peak MiB of a command on this recording, so many times over."""
    with tempfile.TemporaryDirectory() as folder:
        samples, rate = soundfile.read(mix, dtype="int16")
        soundfile.write(Path(folder, "long.wav"), np.tile(samples, (repeats, 1)), rate)
        # The system's own count of a child's peak would start from this process's size.
        report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
        program = [sys.executable, "-c", f"{report}; from streamsep.cli import main; main()"]
        arguments = [*command, "long.wav", "--sources", "auto", "--out", "out"]
        status = subprocess.run([*program, *arguments], cwd=folder, capture_output=True, text=True, check=True).stdout
        summary = read_summary(Path(folder, "out"))
    return summary["rtf"] * repeats * len(samples) / rate, int(status.split("VmHWM:")[1].split()[0]) / 1024


def live_on_one_core(seconds: int = 60) -> Summary:
    """`live` on a virtual UMA-8, which has seven microphones at 48 kHz, while four talkers are played into it."""
    mix = resample_poly(load_meeting("table4").mix[: 16000 * seconds], 3, 1)
    mix += 1e-4 * np.random.default_rng(0).standard_normal(mix.shape)  # so that the treble is not digital silence
    core = {min(os.sched_getaffinity(0))}
    with tempfile.TemporaryDirectory() as out, VirtualArray(8, 48000) as array:
        options = "--array", "uma-8", "--sources", "auto"
        subprocess.run([sys.executable, "-m", "streamsep", "prepare", *options], capture_output=True, check=True)
        live = "live", "--device", array.device, *options, "--duration", seconds, "--out", out
        with publishing(*live, env=array.environment, preexec_fn=lambda: os.sched_setaffinity(0, core)) as running:
            array.play(np.pad(mix, ((0, 0), (0, 1))))
            running.process.wait(2 * seconds)
        return read_summary(Path(out))
