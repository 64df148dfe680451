import numpy as np
import pytest
import soundfile

import streamsep
from streamsep import sample
from streamsep.pipeline import stft
from streamsep.pipeline.given_spectra import find_hop
from tests.methods.small_scene import FFT, OPTIONS, RATE, REFERENCES, batched, first
from tests.signals import complex_noise, gain_db
from tests.test_analysis import CHOICES, SECONDS, result_of

FRAMING = stft.symmetric(FFT, FFT // 4)


def spectra_of(x, framing=FRAMING):
    return stft.analyse(x, framing).mT.copy()


def separated(X, **options):
    return streamsep.separate_spectra(X, RATE, **{"array": OPTIONS["array"], "iterations": 4} | options)


def gain(audio):
    return gain_db(audio[: SECONDS * RATE], REFERENCES[: SECONDS * RATE], first(SECONDS))


def gain_of_spectra(Y, framing=FRAMING):
    return gain(stft.Synthesis(framing).push(Y.mT.astype(np.complex64, order="C")))


X = spectra_of(first(SECONDS))
X.flags.writeable = False


@pytest.mark.parametrize("choice", [choice for choice in CHOICES if choice != "talkers"])
def test_from_the_same_stft_it_is_as_good_as_separate(choice):
    result = result_of(choice)
    framing = stft.symmetric(FFT, result.hop, "hamming" if result.window[0] else "hann")
    Y = separated(spectra_of(first(SECONDS), framing), **CHOICES[choice])
    assert gain_of_spectra(Y, framing) == pytest.approx(gain(result.audio), abs=0.5)


@pytest.mark.parametrize(("fft", "hop"), [(4096, 2048), (1024, 256)])
def test_a_pyroomacoustics_script_needs_only_its_call_changed(fft, hop):
    pra = pytest.importorskip("pyroomacoustics")
    (x, rate), (references, _) = (soundfile.read(path, frames=96000) for path in (sample.MIXTURE, sample.REFERENCES))

    def script(separate):
        analysis = pra.hann(fft)
        synthesis = pra.transform.stft.compute_synthesis_window(analysis, hop)
        X = pra.transform.stft.analysis(x, fft, hop, win=analysis)
        Y = separate(X)
        y = pra.transform.stft.synthesis(Y, fft, hop, win=synthesis)[fft - hop :]
        return gain_db(y, references[: len(y)], x[: len(y)])

    theirs = script(lambda X: pra.bss.auxiva(X, n_src=2, n_iter=10))
    ours = script(lambda X: streamsep.separate_spectra(X, rate, sources=2, method="auxiva", iterations=10))
    assert ours > max(theirs - 0.5, 3)


@pytest.mark.parametrize("hop", [64, 256, 300, 512])
@pytest.mark.parametrize("window", [np.ones, np.hanning])
def test_the_hop_is_found(hop, window):
    frames = np.lib.stride_tricks.sliding_window_view(first(SECONDS), FFT, 0)[::hop]
    assert find_hop(np.fft.rfft(frames * window(FFT))) == hop


def test_frames_that_do_not_overlap_are_separated_too():
    frames = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(first(8), FFT, 0)[::FFT])
    assert find_hop(frames) is None
    y = np.fft.irfft(separated(frames.mT), axis=1).reshape(-1, 2)
    assert gain(y) > 5


@pytest.mark.parametrize(("dtype", "scale"), [("c8", 1e-30), ("c8", 1e30), ("c16", 1e-200), ("c16", 1e200), (">c8", 1)])
def test_the_type_and_the_scale_are_kept(dtype, scale):
    Y = separated((X.astype(dtype) * scale).astype(dtype), method="auxiva")
    assert Y.dtype == dtype and np.allclose(Y / scale, separated(X, method="auxiva"), atol=1e-3 * np.abs(X).max())


def test_images_references_and_the_callback_are_as_in_separate():
    costs = []
    images = separated(X, images=True, fft=FFT, callback=lambda _, cost: costs.append(cost))
    assert np.allclose(images.sum(2), X, atol=1e-2) and len(costs) == 4
    assert np.allclose(separated(X, reference=2), images[..., 2], atol=1e-3)
    best = separated(X, reference="best")
    assert all(np.isclose(best[:, :, n, None], images[:, :, n], atol=1e-3).all((0, 1)).any() for n in range(2))


@pytest.mark.parametrize(
    ("values", "message"),
    [(0, "is dead"), ([np.nan, np.inf], "NaN or infinite|is dead"), (X[:, :, :1], "duplicates")],
)
def test_faulty_channels_are_named_and_left_out(values, message):
    faulty = X.copy()
    faulty[:, :, 1:3] = values
    with pytest.warns(streamsep.SignalWarning, match=message):
        Y = separated(faulty)
    assert gain_of_spectra(Y) == pytest.approx(gain(batched(first(SECONDS)[:, ::3], "fastmnmf2", array=None)), abs=0.5)


@pytest.mark.parametrize("frames", [1, 2, 20])
def test_silence_and_few_frames_give_a_finite_result(frames):
    assert not separated(0 * X[:frames]).any()
    noise = complex_noise(np.random.default_rng(0), frames, *X.shape[1:])
    assert np.allclose(separated(noise).sum(2), noise[:, :, 0], atol=1e-2)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (np.abs(X), {}, "must be complex"),
        (first(1), {}, "give samples to separate"),
        (X[0], {}, r"\(frames, bins, channels\)"),
        (X[:0], {}, r"\(frames, bins, channels\)"),
        (X[:, :, :1], {}, "one channel"),
        *[(X.transpose(axes), {}, "transpose") for axes in [(0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)]],
        (np.concatenate([X, X[:, -2:0:-1].conj()], 1), {}, r"give only X\[:, :513\]"),
        (X, {"fft": 512}, "from an fft of 1024"),
        (X, {"iteratons": 1}, "did you mean iterations"),
        (X, {"sources": "auto"}, "talkers.* needs samples"),
        (X, {"method": "talkers"}, "talkers.* needs samples"),
        (X, {"dereverb": True}, "dereverb needs samples"),
        (X, {"echo_channels": 0}, "echo_channels needs samples"),
        (X, {"start_from": X}, "start_from needs samples"),
        (X, {"callback": print, **CHOICES["BlockMethod"]}, "no cost"),
    ],
)
def test_a_mistake_is_named(given, options, message):
    with pytest.raises(streamsep.UsageError, match=message):
        separated(given, **options)
