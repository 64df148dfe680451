import numpy as np
import pytest

from offline.reference.diagonalized import fastmnmf2 as plain
from streamsep.configure import configure
from streamsep.localization.delays.finder import DelayFinder
from streamsep.methods.diagonalized.fastmnmf2 import FastMnmf2
from streamsep.methods.diagonalized.loops import diagonalizer, lowrank
from streamsep.methods.diagonalized.model import BASES_SECONDS
from streamsep.nmf import updates
from streamsep.pipeline import stft
from streamsep.pipeline.fullbatch import separate_recording
from streamsep.simd.packing import pack, unpack
from streamsep.simd.tiles import complex_from_tiles, from_tiles, to_tiles
from tests.signals import gain_db, mixture, stream

SHAPES = [(2, 2), (4, 2), (4, 3), (2, 3)]


def start(channels, sources, streaming, bases=8):
    x = stft.analyse(mixture(channels, sources, seconds=2)[0], stft.symmetric(1200, 600))
    x /= x.std()
    model = FastMnmf2(configure(channels, 16000, sources, streaming=streaming, fft=1200, bases=bases))
    own = model.parameters
    q, w = complex_from_tiles(own.diagonalizer, 601).transpose(2, 0, 1), from_tiles(own.bases, 601)
    return x, model, plain.FastMnmf2(q.astype(complex), w.astype(float), own.gains.astype(float))


def assert_agree(model, frames, reference, x, h):
    np.testing.assert_allclose(frames.activations, h, rtol=5e-3)
    np.testing.assert_allclose(model.parameters.gains, reference.g, rtol=5e-3)
    np.testing.assert_allclose(from_tiles(model.parameters.bases, 601), reference.w, rtol=2e-2)
    assert model.cost(frames) == pytest.approx(reference.cost(x, h), abs=1e-3)
    expected = reference.separate(x, h)
    error = model.separate(frames, x, range(x.shape[1])) - expected
    assert np.linalg.norm(error) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(("channels", "sources"), SHAPES)
def test_kernels_agree_with_the_reference(channels, sources):
    x, model, reference = start(channels, sources, streaming=False)
    frames, h = model.admit(x, None), np.ones((len(x), sources, 8))
    x = x.astype(complex)
    for _ in range(4):
        h = reference.updated_activations(x, h, exponent=1)
    for _ in range(3):
        model.iterate(frames)
        h = reference.iterate(x, h)
    assert_agree(model, frames, reference, x, h)


# Sums come in groups of two or eight, so nine channels and nine bases both leave a last group that is not full.
@pytest.mark.parametrize(("channels", "sources", "bases"), [(4, 3, 8), (9, 2, 9)])
def test_statistics_agree_with_the_reference_and_rescaling_changes_nothing(channels, sources, bases):
    x, model, reference = start(channels, sources, streaming=True, bases=bases)
    frames = model.admit(x, None)
    x, h = x.astype(complex), frames.activations.astype(float)
    model.iterate(frames)
    h = reference.iterate(x, h)
    model.absorb(frames[:20])
    reference.absorb(x[:20], h[:20], model.settings.frames_in(BASES_SECONDS))
    frames, x, h = frames[20:], x[20:], h[20:]
    for _ in range(2):
        model.iterate(frames)
        h = reference.iterate(x, h)
    assert_agree(model, frames, reference, x, h)

    model.normalise(frames)
    assert model.parameters.gains.max(0) == pytest.approx(1)
    model.iterate(frames)
    h = reference.iterate(x, h)
    expected = reference.separate(x, h)[:, :, :1]
    error = np.linalg.norm(model.separate(frames, x, [0]) - expected)
    assert error < 2.5e-4 * channels * np.linalg.norm(expected)


def test_the_past_agrees_with_the_reference_whether_its_anchor_stays_or_moves():
    x, model, reference = start(4, 3, streaming=True)
    frames = model.admit(x, None)
    x, h = x.astype(complex), frames.activations.astype(float)
    model.iterate(frames)
    h = reference.iterate(x, h)
    moved = []
    for scales in [1, 1, 1, 1], [1, 1, 1, 1], [10, 1, 1, 0.3], [1, 1, 1, 1]:  # uneven ones take Q far from its anchor
        model.absorb(frames[:8])
        reference.absorb(x[:8], h[:8], model.settings.frames_in(BASES_SECONDS))
        frames, x, h = frames[8:], x[8:], h[8:]
        updates.rescale(model.parameters.gains, model.statistics.gains, 1 / np.float32(scales))
        model.divide_outputs(frames, np.float32(scales)[:, None])
        anchors = model.parameters.anchors[:, 0].copy()
        model.iterate(frames)
        h = reference.iterate(x, h)
        moved.append((model.parameters.anchors[:, 0] != anchors).any((1, 2, 3, 4)).mean())
    assert [share > 0.5 for share in moved] == [False, False, True, False]
    expected = reference.separate(x, h)[:, :, :1]
    assert np.linalg.norm(model.separate(frames, x, [0]) - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(("channels", "sources"), SHAPES)
def test_the_full_batch_cost_never_rises(channels, sources):
    costs = []
    settings = configure(channels, 16000, sources, streaming=False, fft=1024)
    separate_recording(
        mixture(channels, sources, seconds=4)[0], settings, lambda done, total, cost: costs.append(cost())
    )
    assert len(costs) == 100
    assert np.diff(costs).max() < 1e-5
    assert costs[-1] < costs[0] - 0.1


@pytest.mark.parametrize("rate", [8000, 44100, 48000])
def test_defaults_follow_the_rate(rate):
    mix, references = mixture(2, 2, seconds=7, rate=rate)
    assert 0.22 < configure(2, rate, streaming=True).fft / rate < 0.29
    late = slice(4 * rate, None)
    assert gain_db(stream(mix, rate)[late], references[late], mix[late]) > 10


@pytest.mark.parametrize("bins", [9, 32, 601])
def test_packing_agrees_with_numpy(bins):
    x = np.random.default_rng(0).standard_normal((5, 3, 2 * bins), np.float32).view(np.complex64)
    np.testing.assert_array_equal(pack(x, threads=2), to_tiles(x, 1))
    np.testing.assert_array_equal(unpack(pack(x), bins, threads=2), x)


def test_a_stream_and_full_batch_share_their_compiled_kernels():
    mix = mixture(2, 2, seconds=2)[0]
    kernels = diagonalizer.update_diagonalizer, lowrank.update_activations, lowrank.basis_gradients
    stream(mix, latency=32)
    compiled = [len(each.signatures) for each in kernels]
    separate_recording(mix, configure(2, 16000, streaming=False, iterations=2))
    assert [len(each.signatures) for each in kernels] == compiled
    assert all(signature[2].layout == "A" for each in kernels for signature in each.signatures)


def test_coherences_agree_with_numpy():
    x = np.random.default_rng(0).standard_normal((5, 2, 2 * 513), np.float32).view(np.complex64)
    measured = DelayFinder(configure(2, 16000, streaming=True, fft=1024)).measure(pack(x), np.ones(5))
    cross = (x[:, 0] * x[:, 1].conj())[:, :512].reshape(5, 32, 16)
    expected = (cross / np.sqrt(abs(cross))).sum(-1) / np.sqrt(abs(cross)).sum(-1)
    np.testing.assert_allclose(measured.cross_spectra[:, 0], expected, atol=1e-5)
    np.testing.assert_allclose(measured.levels, (abs(x[..., :512]) ** 2).sum(1).reshape(5, 32, 16).mean(-1), 1e-5)


def test_a_known_array_bounds_the_delays():
    x = np.random.default_rng(0).standard_normal((16000, 1)) * np.linspace(0, 1, 16000)[:, None] ** 4
    spectra = stft.analyse(np.float32(np.c_[x, np.roll(x, 2) + 1.5 * np.roll(x, 40)]), stft.symmetric(4096, 1024))

    def delay(array):
        finder = DelayFinder(configure(2, 16000, streaming=True, array=array))
        finder.lags = finder.candidate(
            finder.foreground(finder.measure(pack(spectra), np.ones(len(spectra)))), 0.7
        ).lags[None]
        return round(abs(finder.delays()[0, 0]) * 16000)

    assert (delay(None), delay("line:2:0.1")) == (40, 2)
