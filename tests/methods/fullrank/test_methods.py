"""mnmf and ntf2d: against their references, and on what only they promise."""

import tracemalloc

import numpy as np
import pytest

import streamsep
from offline.reference.mnmf import Mnmf
from offline.reference.ntf2d import DefaultNtf2d
from streamsep.configure import configure
from streamsep.methods import load_method
from streamsep.pipeline import stft
from streamsep.pipeline.learning.learner import Learner
from streamsep.simd.tiles import complex_from_tiles
from tests.signals import gain_db, mixture, stream

SMALL = {"fft": 128, "hop": 64, "bases": 3}


def spectra_of(samples, settings):
    spectra = stft.analyse(np.float32(samples), stft.symmetric(settings.fft, settings.hop))
    return spectra / np.sqrt(np.mean(np.abs(spectra) ** 2))


def started(method, channels, sources, **options):
    settings = configure(channels, 16000, sources, method, streaming=False, iterations=0, **SMALL | options)
    spectra = spectra_of(mixture(channels, sources, 0.25)[0], settings)
    model = load_method(method)(settings)
    return model, model.fit(spectra, lambda *_: None), spectra


def reference_for(model, frames, spectra):
    covariances = np.moveaxis(complex_from_tiles(model.parameters.covariances, model.settings.bins), -1, 1).copy()
    data = spectra.swapaxes(1, 2).astype(complex), covariances
    bases, activations = model.parameters.bases.astype(float), frames.activations.astype(float)
    if model.settings.method == "mnmf":
        return Mnmf(*data, bases[:, 0], activations[:, :, 0, 0])
    with_past = np.concatenate([activations[0, :, :0:-1].swapaxes(0, 1), activations[:, :, 0]])
    return DefaultNtf2d(*data, bases, with_past, frames.sparsity.astype(float), model.settings.options["sparsity"])


@pytest.mark.parametrize(
    ("method", "channels", "sources", "options"),
    [
        ("mnmf", 2, 3, {}),
        ("mnmf", 4, 2, {}),
        ("ntf2d", 2, 3, {"time_lags": 3, "frequency_lags": 2}),
        ("ntf2d", 2, 3, {"sparsity": "uniform", "sparsity_weight": 5}),
        ("ntf2d", 2, 3, {"time_lags": 0, "frequency_lags": 0, "sparsity": "off"}),
        ("ntf2d", 4, 2, {"threads": 2}),
    ],
)
def test_fast_path_agrees_with_the_reference(method, channels, sources, options):
    model, frames, spectra = started(method, channels, sources, **options)
    if options.get("time_lags"):  # so that both cases of variable sparsity occur
        frames.activations[:, 0, :, :, 0] *= 1e-7
    plain = reference_for(model, frames, spectra)
    for _ in range(4):
        model.iterate(frames)
        plain.iterate()
        assert model.cost(frames) == pytest.approx(plain.cost(), abs=1e-4)
    separated = model.separate(frames, spectra, range(channels))
    np.testing.assert_allclose(separated.transpose(1, 0, 3, 2), plain.separate(), atol=2e-3)
    np.testing.assert_allclose(separated.sum(1), spectra, atol=1e-4)
    if method == "ntf2d":
        np.testing.assert_allclose(frames.sparsity, plain.sparsity, rtol=0.02)


@pytest.mark.parametrize(("channels", "sources"), [(2, 3), (4, 2)])
@pytest.mark.parametrize(("method", "options"), [("mnmf", {}), ("ntf2d", {"sparsity": "off", "time_lags": 2})])
def test_negative_log_likelihood_falls(method, options, channels, sources):
    model, frames, _ = started(method, channels, sources, **options)
    costs = [model.cost(frames)]
    for _ in range(40):
        model.iterate(frames)
        costs.append(model.cost(frames))
    assert (np.diff(costs) < 0).all()


def test_sparsity_makes_activations_sparser():
    def share_near_zero(**options):
        model, frames, _ = started("ntf2d", 2, 3, **options)
        for _ in range(40):
            model.iterate(frames)
        return np.mean(frames.activations < 1e-4)

    assert share_near_zero(sparsity="variable") > share_near_zero(sparsity="off") + 0.05


@pytest.mark.parametrize(
    "options", [{}, *({"sparsity": "uniform", "sparsity_weight": weight} for weight in (10, 1e4, 1e12))]
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_no_penalty_drives_the_scales_out_of_range(options):
    model, frames, _ = started("ntf2d", 2, 3, time_lags=4, **options)
    for _ in range(600):
        model.iterate(frames)
    assert np.isfinite(model.cost(frames))
    assert frames.activations.max() < 1e20


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_many_iterations_under_a_penalty_leave_a_stream_in_range():
    options = {"time_lags": 4, "sparsity": "uniform", "sparsity_weight": 10, "iterations": 150}
    settings = configure(2, 16000, 3, "ntf2d", streaming=True, **SMALL | options)
    spectra, model = spectra_of(mixture(2, 3, 0.25)[0], settings), load_method("ntf2d")(settings)
    window = model.admit(spectra, None)
    model.learn(window, 5)
    window = window[8:]  # its first frame now has a past
    model.learn(window, 6)
    assert window.activations.max() < 1e20


def test_time_lags_carry_across_block_boundaries():
    settings = configure(2, 16000, 3, "ntf2d", streaming=True, time_lags=3, block=8, **SMALL)
    spectra, learner = spectra_of(mixture(2, 3, 1.2)[0], settings), Learner(settings)
    for start in range(0, 270, 2):  # blocks shorter than the lags, until after learning has begun
        window = learner.hear(spectra[start : start + 2], np.ones(2))
    model = learner.model

    # Block by block, the variances are those of (5) over the joined activations.
    whole = reference_for(model, window, spectra[:270]).variances()[:3]
    last = model.variances(model.atoms(), window.activations[-2:])[:3, :, : settings.bins]
    np.testing.assert_allclose(last, whole[:, -2:], rtol=1e-3)

    # A loud end to one block rings on in the next, for as many frames as there are lags.
    louder = window[-1:].map(np.copy)
    louder.activations[:, 0] *= 1e6
    usual, after_loud = (model.admit(spectra[270:276], earlier) for earlier in (window, louder))
    change = model.variances(model.atoms(), after_loud.activations) / model.variances(model.atoms(), usual.activations)
    typical = np.median(change[0, :, : settings.bins], 1)
    assert (typical[:3] > 1e3).all()
    assert (typical[3:] < 1e2).all()


@pytest.mark.parametrize("options", [{}, {"start": "hierarchical"}])
def test_three_sources_from_two_microphones(options):
    mix, references = mixture(2, 3, 6)
    separated = streamsep.separate(mix, 16000, 3, "ntf2d", fft=512, hop=256, bases=4, **options)
    assert gain_db(separated, references, mix) > 6


def test_start_from_true_images_separates_at_once():
    settings = configure(2, 16000, 3, "ntf2d", streaming=False, **SMALL)
    framing = stft.symmetric(settings.fft, settings.hop)
    images = np.stack([stft.analyse(mixture(2, 1, 2, seed=seed)[0], framing) for seed in range(3)])
    images[1, :, 1] *= -1
    images[2, :, 1] *= 1j
    spectra, model = images.sum(0), load_method("ntf2d")(settings)
    frames = model.blank_frames(spectra)
    model.start_from_images(frames, images)
    errors = model.separate(frames, spectra, [0, 1]).swapaxes(0, 1) - images
    assert np.sum(np.abs(errors) ** 2) < 0.1 * np.sum(np.abs(images) ** 2)


@pytest.mark.parametrize(
    "options", [{"method": "mnmf"}, {"method": "ntf2d"}, {"method": "ntf2d", "start": "hierarchical"}]
)
@pytest.mark.parametrize("samples", [1, 200, 8000])
@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::streamsep.SignalWarning")
def test_a_tone_and_very_short_input_leave_the_model_finite(options, samples):
    tone = np.sin(0.3 * np.arange(samples)[:, None] + [1, 1.2])
    settings = configure(2, 16000, 3, streaming=False, iterations=30, **SMALL | options)
    spectra, model = spectra_of(tone, settings), load_method(settings.method)(settings)
    frames = model.fit(spectra, lambda *_: None)
    np.testing.assert_allclose(model.separate(frames, spectra, [0]).sum(1)[:, 0], spectra[:, 0], atol=1e-2)


@pytest.mark.parametrize(("method", "channels", "sources"), [("mnmf", 4, 2), ("ntf2d", 2, 3)])
def test_bytes_needed_covers_the_peak(method, channels, sources):
    settings = configure(channels, 16000, sources, method, streaming=False, iterations=1, fft=1024)
    spectra = spectra_of(mixture(channels, sources, 15)[0], settings)
    model = load_method(method)(settings)
    model.warm_up(spectra[:4])
    tracemalloc.start()
    model.fit(spectra, lambda *_: None)
    peak = tracemalloc.get_traced_memory()[1] + 2 * spectra.nbytes
    tracemalloc.stop()
    assert peak < model.bytes_needed(settings, len(spectra)) < 2 * peak


@pytest.mark.parametrize(("name", "least"), [("sisec_speech", 7), ("sisec_music", 5)])
@pytest.mark.filterwarnings("ignore::streamsep.SignalWarning")
def test_ntf2d_separates_the_sisec_scenes_blind(scene, name, least):
    scene = scene(name)
    gains = [scene.gain(streamsep.separate(scene.mix, scene.rate, 3, "ntf2d", seed=seed), 0) for seed in range(3)]
    assert np.mean(gains) > least


def test_ntf2d_streams_three_talkers_from_two_microphones(scene):
    scene = scene("sisec_speech")
    assert scene.gain(stream(scene.mix, sources=3, method="ntf2d")) > 5


def test_mnmf_streams_the_measured_rooms(scene):
    scenes = [scene(name) for name in ("duo2", "trio4", "circle4")]
    assert np.mean([each.gain(stream(each.mix, sources=each.sources, method="mnmf")) for each in scenes]) >= 4
