"""Real recordings and the echo canceller, for docs/results.md.

python -m tools.benchmarks.hard_rooms [PART ...] [--write]

The part `echo` needs SpeexDSP's library (libspeexdsp1 on Debian).
"""

import ctypes
import ctypes.util
import re
import sys
from collections.abc import Callable

import numpy as np
import soundfile
from scipy.optimize import linear_sum_assignment
from scipy.signal import fftconvolve

from offline.data import data_path, given_folder, shared_module
from offline.pages import publish_table, run_parts
from streamsep.configure import configure
from streamsep.geometry.steering import angle_between
from streamsep.pipeline.frontend.echo_cancellation import EchoCanceller
from streamsep.pipeline.stream import Pipeline
from tools.scenes.meetings import load_meeting

PAGE = "results.md"
RATE, HOP = 16000, 256
REAL = "real" if given_folder() else "simulated"
RESPEAKER = 0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])


def heard_in(x: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each talker's share of the outputs' energy, and their last (azimuth, elevation), at 32 ms."""
    pipeline = Pipeline(configure(x.shape[1], RATE, "auto", streaming=True, latency=32, array=positions))
    audio = np.concatenate([piece.audio for piece in (*pipeline.process(x), *pipeline.flush())])
    status, energies = pipeline.path.status(), np.square(audio[:, : pipeline.path.outputs]).sum(0)
    return energies / energies.sum(), np.array([status.azimuths_deg, status.elevations_deg], float).T


def respeaker_errors() -> tuple[int, np.ndarray]:
    """In how many clips the count is right, and each found source's error in (azimuth, elevation)."""
    right, errors = 0, []
    for path in sorted(data_path("respeaker").glob("*.flac")):
        true = np.array(re.findall(r"a(\d+)e(\d+)", path.stem), float)
        found = heard_in(soundfile.read(path)[0], RESPEAKER)[1]
        right += len(found) == len(true)
        ours, theirs = linear_sum_assignment(angle_between(found[:, None, 0], true[:, 0]))
        errors += list(angle_between(found[ours], true[theirs]))
    return right, np.array(errors)


def walker_shares() -> np.ndarray:
    x = soundfile.read(data_path("recordings/one_walker_8ch.flac"))[0]
    return heard_in(x, -shared_module("meetings").ring(8, 0.1))[0]


def real(write: bool) -> None:
    (right, errors), shares = respeaker_errors(), walker_shares()
    clips = len(list(data_path("respeaker").glob("*.flac")))
    azimuth, elevation = np.median(errors, 0)
    rows = [
        [f"A {REAL} walker, 8 microphones", f"{len(shares)} found; one output holds {shares.max():.0%} of the energy"],
        [
            f"{clips} {REAL} ReSpeaker clips, of 1 to 3 sources at once",
            f"{right} counts right; median error {azimuth:.0f}° in azimuth and {elevation:.0f}° in elevation",
        ],
    ]
    publish_table(PAGE if write else None, "clips", ["Recording", "At 32 ms"], rows)


def cancel(heard: np.ndarray, played: np.ndarray) -> np.ndarray:
    """Hop by hop, as in a stream at 32 ms."""
    canceller, edges = EchoCanceller(heard.shape[1], played.shape[1], RATE), range(HOP, len(heard), HOP)
    return np.concatenate(
        [canceller.process(*hop) for hop in zip(np.split(heard, edges), np.split(played, edges), strict=True)]
    )


def cancel_with_speex(heard: np.ndarray, played: np.ndarray) -> np.ndarray:
    """With a filter as long as ours. The microphones are held back by the 2 ms by which ours lets an echo lead."""
    speex = ctypes.CDLL(ctypes.util.find_library("speexdsp") or sys.exit("Install SpeexDSP's library."))
    speex.speex_echo_state_init_mc.restype = ctypes.c_void_p
    state = ctypes.c_void_p(speex.speex_echo_state_init_mc(HOP, 32 * HOP, heard.shape[1], played.shape[1]))
    speex.speex_echo_ctl(state, 24, ctypes.byref(ctypes.c_int(RATE)))  # SPEEX_ECHO_SET_SAMPLING_RATE
    padded = np.pad(heard, ((32, HOP), (0, 0))), np.pad(played, ((0, 32 + HOP), (0, 0)))
    near, far = (np.array(32767 * signal, np.int16, order="C") for signal in padded)
    out = np.zeros_like(near)
    for start in range(0, len(near) - HOP + 1, HOP):
        speex.speex_echo_cancellation(state, *(signal[start:].ctypes for signal in (near, far, out)))
    speex.speex_echo_state_destroy(state)
    return out[32:][: len(heard)] / 32767


def decibels(before: np.ndarray, after: np.ndarray) -> float:
    return float(10 * np.log10(np.square(before, dtype=float).sum() / np.square(after, dtype=float).sum()))


def on_real_echo(canceller: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> tuple[float, float]:
    """Decibels taken off from 5 s on, and in the worst second of either microphone."""
    x = soundfile.read(data_path("recordings/echo_2mics_2loopback.flac"), dtype="float32")[0]
    heard, left = x[:, :2], canceller(x[:, :2], x[:, 2:])
    seconds = [np.s_[start : start + RATE, m] for start in range(0, len(x) - RATE + 1, RATE // 4) for m in (0, 1)]
    return decibels(heard[5 * RATE :], left[5 * RATE :]), min(decibels(heard[each], left[each]) for each in seconds)


def echo(write: bool) -> None:
    """The real recording; then double talk, with an echo 240 ms late whose path changes wholly at 10 s."""
    played, near = load_meeting("echo2").mix[: 20 * RATE, 4:], load_meeting("chat").mix[: 20 * RATE, :2]
    paths = (soundfile.read(data_path(f"rooms/reverb/room2_near_{place}.wav"))[0][:, :2] for place in "ab")
    first, second = (fftconvolve(played, path, axes=0) for path in paths)
    echoes = np.r_[np.pad(first, ((3840, 0), (0, 0)))[: 10 * RATE], second[10 * RATE : 20 * RATE]].astype(np.float32)
    echoes *= 0.05 / echoes.std()
    near, rows = near * (0.05 / 10 ** (15 / 20) / near.std()), []
    for name, canceller in ("streamsep", cancel), ("SpeexDSP", cancel_with_speex):
        on_real, alone = on_real_echo(canceller), canceller(near, 0 * played)
        left = canceller(echoes + near, played) - alone
        talk = [decibels(echoes[span], left[span]) for span in (np.s_[5 * RATE : 10 * RATE], np.s_[12 * RATE :])]
        rows.append([name, *(f"{figure:z.1f}" for figure in (*on_real, *talk))])
    header = [
        "Canceller",
        f"{REAL.title()}, from 5 s",
        f"{REAL.title()}, worst second",
        "Double talk, 5 to 10 s",
        "From 2 s after a new path",
    ]
    publish_table(PAGE if write else None, "echo", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, real, echo)
