"""Tiny networks with the interface of a speaker-embedding model."""

from functools import cache

import kaldi_native_fbank as knf
import numpy as np
import onnx
import soundfile
from onnx import TensorProto, helper, numpy_helper

from streamsep import sample

RATE = 16000


def save_network(path, nodes, shapes, constants=None, output="embedding", metadata=None):
    """`shapes` has each input's, by its name."""
    graph = helper.make_graph(
        nodes,
        "voices",
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in shapes.items()],
        [helper.make_tensor_value_info(output, TensorProto.FLOAT, None)],
        [numpy_helper.from_array(np.asarray(values, np.float32), name) for name, values in (constants or {}).items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    helper.set_model_props(model, metadata or {})
    onnx.save(model, path)
    return path


def small_network(path, names=("x", "embedding"), metadata=None, seed=0):
    """One hidden layer over each frame, and the mean over time, in 32 dimensions. Another `seed` gives another.

    Its last layer is fitted to the three voices of the bundled meeting, so it tells those apart, and hardly any others.
    """
    nodes = [
        helper.make_node("MatMul", [names[0], "first"], ["sums"]),
        helper.make_node("Abs", ["sums"], ["hidden"]),
        helper.make_node("ReduceMean", ["hidden"], ["pooled"], axes=[1], keepdims=0),
        helper.make_node("MatMul", ["pooled", "last"], [names[1]]),
    ]
    return save_network(path, nodes, {names[0]: ["batch", "frames", 80]}, _weights(seed), names[1], metadata)


def filterbank(samples, rate=RATE, bins=80, window="povey"):
    options = knf.FbankOptions()
    options.frame_opts.samp_freq, options.frame_opts.window_type = rate, window
    options.frame_opts.dither, options.mel_opts.num_bins = 0, bins
    bank = knf.OnlineFbank(options)
    bank.accept_waveform(rate, samples.tolist())
    return np.array([bank.get_frame(index) for index in range(bank.num_frames_ready)])


@cache
def _weights(seed):
    """Ridge regression from pieces of each voice, with some of the others and of the noise, to its own direction."""
    random = np.random.default_rng(seed)
    voices, mixture = (soundfile.read(path)[0] for path in (sample.MEETING.references, sample.MEETING.mixture))
    first = np.diff(np.eye(80)) @ random.standard_normal((79, 384)) / 9
    directions = np.linalg.qr(random.standard_normal((32, 3)))[0].T
    pooled, targets = [], []
    for voice, direction in zip(voices.T, directions, strict=True):
        powers = np.square(voice[: len(voice) // 160 * 160]).reshape(-1, 160).mean(1)
        is_speaking = np.convolve(powers > powers.max() / 300, np.ones(30), "same") > 0
        for leak in (0.003, 0.03, 0.2):
            frames = filterbank(2**15 * (voice + leak * mixture[:, 0]))
            frames = frames[is_speaking[: len(frames)]]
            for length in random.integers(80, 400, 60):
                piece = frames[(start := random.integers(len(frames) - length)) : start + length]
                pooled.append(np.abs((piece - piece.mean(0)) @ first).mean(0))
                targets.append(direction)
    inputs = np.array(pooled)
    return {"first": first, "last": np.linalg.solve(inputs.T @ inputs + 0.3 * np.eye(384), inputs.T @ targets)}


def statistics_network(path, shape=("batch", "frames", 80), name="x", metadata=None, axes=(1,)):
    """Each band's norm over time. It is made at once, and tells no voices apart."""
    node = helper.make_node("ReduceL2", [name], ["embedding"], axes=axes, keepdims=0)
    return save_network(path, [node], {name: shape}, metadata=metadata)
