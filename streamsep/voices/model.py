"""A speaker-embedding network that reads Kaldi filterbanks, on ONNX Runtime.

The conventions are those of 3D-Speaker and WeSpeaker, and of sherpa-onnx's exports of both.
"""

import hashlib
import os
from functools import lru_cache
from typing import Any

import numpy as np
import soxr

from streamsep import extras, limits
from streamsep.errors import UsageError
from streamsep.voices.hub import DEFAULT_MODEL, brief_cause, full_name, model_path

_USUAL_RATE, _USUAL_BINS = 16000, 80
_BINS = range(16, 257)
_PEAK = 0.5  # of full scale, to which the samples are brought
_SILENCE_UNDER_LOUDEST = 18.4  # 80 dB as a natural logarithm: no room is so quiet
_LEAST_FRAMES = 50  # fewer are repeated, since a network's pooling divides by their number less one
_SAMPLES_AT_ONCE = 4000  # the library holds the GIL while it copies them


class VoiceModel:
    """`name` is the file's absolute path or its name on the hub, and `digest` the file's SHA-256."""

    def __init__(self, path: str, name: str) -> None:
        self.name = name
        try:
            with open(path, "rb") as file:
                self.digest = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise UsageError(f"Cannot read the voice model {name} ({error.strerror}): check the path.") from None
        try:
            self._session = _session(path)
        except (UsageError, MemoryError):
            raise
        except Exception as error:  # the runtime has a kind for each status, with no common base
            cause = brief_cause(str(error).rpartition("failed:")[2])
            raise UsageError(f"{name} is not a whole ONNX network ({cause}): give --voice-model one.") from None
        self._take_conventions()
        self.dimensions = self._tried_dimensions()

    def embed(self, samples: np.ndarray, rate: int) -> np.ndarray:
        """Of one voice's samples (samples,), at any level: a vector of unit length. Any thread may call it."""
        embedding = self._run(self.features(samples, rate)).ravel().astype(float)
        if not np.isfinite(embedding).all() or not embedding.any():  # of silence, for example
            embedding = np.ones(len(embedding))
        return (embedding / np.linalg.norm(embedding)).astype(np.float32)

    def features(self, samples: np.ndarray, rate: int) -> np.ndarray:
        """float32 (frames, bins): log-mel energies less their mean over time, without the frames of digital silence."""
        import kaldi_native_fbank as knf

        samples = np.where(np.isfinite(samples), samples, 0).astype(float)
        samples = (samples / (np.abs(samples).max(initial=0) or 1) * self._peak).astype(np.float32)
        if rate != self._rate:
            samples = soxr.resample(samples, rate, self._rate)
        options = knf.FbankOptions()
        options.frame_opts.samp_freq, options.frame_opts.window_type = self._rate, self._window
        options.frame_opts.dither, options.mel_opts.num_bins = 0, self._bins
        bank = knf.OnlineFbank(options)
        for start in range(0, len(samples), _SAMPLES_AT_ONCE):
            bank.accept_waveform(self._rate, samples[start : start + _SAMPLES_AT_ONCE].data)
        if not bank.num_frames_ready:
            return np.zeros((_LEAST_FRAMES, self._bins), np.float32)
        frames = np.array([bank.get_frame(index) for index in range(bank.num_frames_ready)], np.float32)
        levels = frames.max(1)
        frames = frames[levels > levels.max() - _SILENCE_UNDER_LOUDEST]
        return np.resize(frames - frames.mean(0), (max(len(frames), _LEAST_FRAMES), self._bins))

    def _run(self, features: np.ndarray) -> np.ndarray:
        return self._session.run([self._output], {self._input: features[None]})[0]

    def _take_conventions(self) -> None:
        inputs, metadata = self._session.get_inputs(), self._session.get_modelmeta().custom_metadata_map
        framework = metadata.get("framework", "").lower()
        if framework == "nemo" or metadata.get("feature_normalize_type") not in (None, "", "global-mean"):
            raise self._unfit("it is NeMo's, or has features like NeMo's")
        if len(inputs) != 1:
            raise self._unfit(f"it has {len(inputs)} inputs")
        shape = [size if isinstance(size, int) else None for size in inputs[0].shape]
        if len(shape) != 3 or shape[1] is not None or (shape[2] or _USUAL_BINS) not in _BINS:
            raise self._unfit(f"its input has the shape {inputs[0].shape}, and not [batch, frames, bins]")
        rate = metadata.get("sample_rate", str(_USUAL_RATE))
        if not rate.isdecimal() or not limits.RATES[0] <= float(rate) <= limits.RATES[1]:
            raise self._unfit(f"its sample_rate is {rate[:20]!r}")
        self._input, self._output = inputs[0].name, self._session.get_outputs()[-1].name
        self._rate, self._bins = int(rate), shape[2] or _USUAL_BINS
        is_wespeaker = framework == "wespeaker" or (not framework and self._input == "feats")
        self._window = "hamming" if is_wespeaker else "povey"
        takes_integers = metadata.get("normalize_samples", "0" if is_wespeaker else "1") == "0"
        self._peak = _PEAK * (2**15 if takes_integers else 1)

    def _tried_dimensions(self) -> int:
        """What the graph declares is often vague, so it is run, on two lengths."""
        noise = np.random.default_rng(0).standard_normal((2 * _LEAST_FRAMES, self._bins), np.float32)
        try:
            short, long = (np.asarray(self._run(each), float) for each in (noise[:_LEAST_FRAMES], noise))
        except MemoryError:
            raise
        except Exception as error:
            raise self._unfit(f"it fails on filterbanks: {brief_cause(str(error))}") from None
        if short.shape != long.shape or long.squeeze().ndim != 1 or not np.isfinite(long).all() or not long.any():
            raise self._unfit("its output is not one vector of numbers for a stretch of speech")
        return long.size

    def _unfit(self, cause: str) -> UsageError:
        return UsageError(
            f"{self.name} is not a speaker-embedding network that reads Kaldi filterbanks ({cause}): "
            "give --voice-model one from 3D-Speaker or WeSpeaker."
        )


def load_voice_model(name: str | None) -> VoiceModel:
    """From a file or the hub; None means the default. It is loaded once, as long as its file stays the same."""
    name = full_name(name or DEFAULT_MODEL)
    path = model_path(name)
    status = os.stat(path)
    return _loaded(path, name, (status.st_ino, status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=2)
def _loaded(path: str, name: str, _version: object) -> VoiceModel:
    return VoiceModel(path, name)


def _session(path: str) -> Any:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # or its official builds report to Microsoft
    onnxruntime = extras.require("voices", "A voice model")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # so there is no pool that could spin
    options.log_severity_level = 4  # fatal: errors come as exceptions
    return onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"], enable_fallback=False)
