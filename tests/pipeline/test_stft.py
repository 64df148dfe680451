import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsep.pipeline import stft, transforms
from streamsep.pipeline.blocks import BlockBuffer


@given(st.sampled_from([stft.symmetric, stft.low_delay]), st.integers(8, 96), st.floats(0.05, 1), st.integers(1, 5))
def test_synthesis_undoes_analysis(make_framing, half, share, hops_at_once):
    framing = make_framing(2 * half, max(1, int(half * share)))
    step = hops_at_once * framing.hop
    x = np.random.default_rng(0).standard_normal((step * (2 + 600 // step), 2)).astype(np.float32)
    analysis, synthesis = stft.Analysis(framing, 2), stft.Synthesis(framing)
    y = np.concatenate([synthesis.push(analysis.push(piece)) for piece in np.split(x, len(x) // step)])
    assert len(y) == len(x) - framing.lag
    np.testing.assert_allclose(y, x[: len(y)], atol=1e-4)


def test_frames_are_hann_windowed_transforms_that_end_on_a_hop():
    x = np.random.default_rng(0).standard_normal((5000, 2)).astype(np.float32)
    spectra = stft.analyse(x, stft.symmetric(64, 16))
    expected = np.fft.rfft(x[16 * 41 - 64 : 16 * 41].T * np.hanning(65)[:-1])
    np.testing.assert_allclose(spectra[40], expected, atol=1e-4)
    for span in slice(0, 1), slice(2, 9), slice(300, 400), slice(-1, None):
        np.testing.assert_allclose(stft.analyse(x, stft.symmetric(64, 16), span), spectra[span], atol=1e-5)


@pytest.mark.parametrize(("length", "kept"), [(16, 16), (48, 5), (512, 384), (768, 512), (1408, 1056)])
def test_the_compiled_transforms_are_numpys(length, kept):
    frames, tables = np.random.default_rng(0).standard_normal((2, 3, length), np.float32), transforms.tables_for(length)
    spectra = np.empty((2, 3, length // 2 + 1), np.complex64)
    transforms.forward(frames, tables, spectra)
    np.testing.assert_allclose(spectra, np.fft.rfft(frames.astype(float)), atol=2e-6 * length**0.5)
    spectra[..., [0, -1]] += 1j  # which a real signal cannot have
    ends = transforms.inverse(spectra, np.array([2, 0]), tables, kept)[..., -kept:]
    np.testing.assert_allclose(ends, frames[:, [2, 0], -kept:], atol=2e-6)


@pytest.mark.parametrize("fft", [64, 66])
@pytest.mark.parametrize("shape", [(3,), (3, 2)])
def test_streams_match_whole_recordings_while_sources_fall_silent(shape, fft):
    framing, rng = stft.low_delay(fft, 12), np.random.default_rng(0)
    x = rng.standard_normal((120, np.prod(shape))).astype(np.float32)
    analysis, synthesis = stft.Analysis(framing, x.shape[1]), stft.Synthesis(framing)
    pieces = [
        analysis.push(piece).reshape(len(piece) // 12, *shape, framing.bins)
        for piece in np.split(x, [12, 12, 48, 60, 96])
    ]
    np.testing.assert_allclose(
        np.concatenate(pieces).reshape(10, x.shape[1], -1), stft.analyse(x, framing)[:10], atol=1e-5
    )
    audio = []
    for piece, sounding in zip(pieces, [[0], [1], [2, 0], [], None, [1]], strict=True):
        piece[:, [n for n in range(3) if sounding is not None and n not in sounding]] = 0
        audio.append(synthesis.push(piece, sounding))
    expected = np.moveaxis(stft.overlap_add(np.concatenate(pieces), framing), -1, 0)[framing.lag : len(x)]
    np.testing.assert_allclose(np.concatenate(audio), expected, atol=1e-5)


@pytest.mark.parametrize("chunk", [1, 7, 10, 64])
def test_blocks_do_not_depend_on_chunks(chunk):
    x = np.arange(128, dtype=np.float32).reshape(-1, 2)
    buffer = BlockBuffer(10, 2)
    blocks = [block for start in range(0, 64, chunk) for block in buffer.push(x[start : start + chunk])]
    np.testing.assert_array_equal(blocks, x[:60].reshape(6, 10, 2))
