"""A speaker-embedding network that reads Kaldi filterbanks, on ONNX Runtime."""

from functools import cache
from hashlib import sha256
from pathlib import Path

import numpy as np
import soxr

RATE = 16000


class VoiceModel:
    def __init__(self, path: str) -> None:
        import onnxruntime

        self.name, self.digest = path, sha256(Path(path).read_bytes()).hexdigest()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(path, options)
        self.dimensions = len(self.embed(np.ones(RATE), RATE))

    def embed(self, samples: np.ndarray, rate: int) -> np.ndarray:
        """Of one voice's samples (samples,), at any level: a vector of unit length. Any thread may call it."""
        import kaldi_native_fbank as knf

        samples = soxr.resample(samples, rate, RATE) if rate != RATE else samples
        options = knf.FbankOptions()
        options.frame_opts.dither, options.mel_opts.num_bins = 0, 80
        bank = knf.OnlineFbank(options)
        bank.accept_waveform(RATE, (samples * (0.5 / (np.abs(samples).max() + 1e-20))).tolist())
        bank.input_finished()
        features = np.array([bank.get_frame(n) for n in range(bank.num_frames_ready)], np.float32)
        embedding = self._session.run(None, {self._session.get_inputs()[0].name: (features - features.mean(0))[None]})
        return embedding[0][0] / np.linalg.norm(embedding[0])


@cache
def load_voice_model(name: str | None) -> VoiceModel:
    assert name
    return VoiceModel(name)
