"""Our dereverberation beside nara_wpe's, on the same frames and with as many taps."""

from collections.abc import Callable
from functools import partial

import numpy as np

from streamsep.pipeline import stft
from streamsep.pipeline.frontend import dereverberation as ours
from tools.benchmarks.speed.measuring import seconds
from tools.benchmarks.speed.release import ROUNDS
from tools.scenes.meetings import load_meeting

RATE = 16000
MEETINGS = "solo", "booth1"  # one talker each, so that all of the error is reverberation and noise
SCORED_SECONDS, TIMED_SECONDS, BLOCK_SECONDS = 45, 5, 4
_FRAMING = stft.symmetric(512, 128)


def our_stream(mix: np.ndarray) -> np.ndarray:
    stage, unusable = ours.Dereverberation(mix.shape[1], RATE), np.zeros(mix.shape[1], bool)
    return np.concatenate([stage.process(mix[start : start + 256], unusable) for start in range(0, len(mix), 256)])


def our_recording(mix: np.ndarray) -> np.ndarray:
    return np.concatenate(list(ours.dereverberate_recording([mix], mix.shape[1], RATE)))


def nara_online(mix: np.ndarray, alpha: float) -> np.ndarray:
    from nara_wpe.wpe import OnlineWPE

    peer = OnlineWPE(ours.REGRESSORS // mix.shape[1], ours.DELAY, alpha, channel=mix.shape[1])
    frames = [peer.step_frame(frame.T).T for frame in stft.analyse(mix, _FRAMING)]
    return _synthesised(np.array(frames), len(mix))


def nara_blocks(mix: np.ndarray, block_seconds: float) -> np.ndarray:
    from nara_wpe.wpe import wpe_v8

    spectra, length = stft.analyse(mix, _FRAMING).T.astype(complex), round(block_seconds * RATE / _FRAMING.hop)
    blocks = np.array_split(spectra, max(1, spectra.shape[2] // length), 2)
    dry = [wpe_v8(block, ours.REGRESSORS // mix.shape[1], ours.DELAY) for block in blocks]
    return _synthesised(np.concatenate(dry, 2).T, len(mix))


def _synthesised(spectra: np.ndarray, length: int) -> np.ndarray:
    return stft.Synthesis(_FRAMING).push(spectra.astype(np.complex64, order="C"))[:length]


VERSIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "Ours, stream": our_stream,
    "nara_wpe online, `alpha=0.9999`": partial(nara_online, alpha=0.9999),
    "nara_wpe online, `alpha=0.999`": partial(nara_online, alpha=0.999),
    f"nara_wpe, blocks of {BLOCK_SECONDS} s": partial(nara_blocks, block_seconds=BLOCK_SECONDS),
    "Ours, offline": our_recording,
    "nara_wpe, the whole recording": partial(nara_blocks, block_seconds=SCORED_SECONDS),
}


def shares_of_a_core() -> np.ndarray:
    """(rounds, versions). The start is the dearest part for ours."""
    mix = load_meeting(MEETINGS[0]).mix[: TIMED_SECONDS * RATE]
    ours.warm_up()
    times = [[seconds(partial(version, mix)) for version in VERSIONS.values()] for _ in range(ROUNDS)]
    return np.array(times) / TIMED_SECONDS


def gains(version: Callable[[np.ndarray], np.ndarray]) -> list[float]:
    """The SDR gain in each meeting, against the direct sound."""
    meetings = [load_meeting(name).part(0, SCORED_SECONDS * RATE) for name in MEETINGS]
    return [meeting.gain(version(meeting.mix)[:, :1]) for meeting in meetings]
