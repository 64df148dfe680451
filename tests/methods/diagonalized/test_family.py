"""fastmnmf, regularized-fastmnmf, ilrma and auxiva."""

import re
from pathlib import Path

import numpy as np
import pytest

import streamsep
from offline.reference.diagonalized import auxiva, fastmnmf, ilrma, regularized_fastmnmf
from streamsep import methods
from streamsep.configure import configure
from streamsep.methods import diagonalized, load_method
from streamsep.methods.base import Model
from streamsep.pipeline import stft
from streamsep.pipeline.learning.learner import Learner
from streamsep.simd.tiles import complex_from_tiles, from_tiles
from tests.methods.small_scene import CHANNELS, RATE, batched, first, gain, separator, streamed
from tests.signals import gain_db, mixture, stream
from tests.simd.kernels import assert_warm_up_covers

FAMILY = ("fastmnmf", "regularized-fastmnmf", "ilrma", "auxiva")
FFT = 128
each_method = pytest.mark.parametrize("method", FAMILY)
each_shape = pytest.mark.parametrize("channels", [2, 4])


def settings_for(method, channels, streaming=False, **options):
    return configure(channels, RATE, 2, method, streaming=streaming, fft=FFT, **options)


def spectra_of(channels, seconds=1.0):
    spectra = stft.analyse(mixture(channels, 2, seconds, RATE)[0], stft.symmetric(FFT, FFT // 2))
    return spectra / spectra.std()


def fitted(method, channels, report=lambda *_: None, **options):
    model = load_method(method)(settings_for(method, channels, **options))
    return model, model.fit(spectra_of(channels), report)


def plain(model, name):
    """A tiled parameter in float64: bins last, or first for a matrix."""
    values, bins = getattr(model.parameters, name).astype(np.float64), model.settings.bins
    return complex_from_tiles(values, bins).transpose(2, 0, 1) if values.ndim == 5 else from_tiles(values, bins)


def reference_of(model, frames):
    method, bins = model.settings.method, model.settings.bins
    start = complex_from_tiles(frames.spectra.astype(np.float64), bins, 1), plain(model, "diagonalizer")
    activations = frames.activations.astype(np.float64)
    if method == "auxiva":
        return auxiva.AuxIva(*start, np.ones((2, 1, bins)), activations)
    if method == "ilrma":
        return ilrma.DefaultIlrma(*start, plain(model, "bases"), activations)
    factors = plain(model, "bases"), activations[:, 0], model.parameters.assignment.copy(), plain(model, "gains")
    if method == "fastmnmf":
        return fastmnmf.DefaultFastMnmf(*start, *factors)
    return regularized_fastmnmf.DefaultRegularizedFastMnmf(*start, *factors, plain(model, "prior_means"), model.weight)


@each_method
@each_shape
def test_agrees_with_the_reference(method, channels):
    model, frames = fitted(method, channels, iterations=0)
    reference = reference_of(model, frames)
    for _ in range(4):
        model.iterate(frames)
        reference.iterate()
        assert model.cost(frames) == pytest.approx(reference.cost(), abs=1e-3)
    images = reference.images()
    error = model.separate(frames, spectra_of(channels), range(channels)) - images
    assert np.linalg.norm(error) < 1e-3 * np.linalg.norm(images)


def test_auxivas_one_pass_is_its_two_updates_and_may_be_followed_by_them():
    (model, frames), (plain_model, plain_frames) = (fitted("auxiva", 4, iterations=0) for _ in range(2))
    model.iterate(frames)
    model.update_activations(frames, is_mm=False)
    plain_model.update_activations(plain_frames, is_mm=False)
    plain_model.update_diagonalizer(plain_frames)
    plain_model.update_activations(plain_frames, is_mm=False)
    np.testing.assert_allclose(frames.activations, plain_frames.activations, rtol=1e-3)


def test_a_streams_fastmnmf_agrees_with_the_reference():
    model = load_method("fastmnmf")(settings_for("fastmnmf", 4, streaming=True))
    frames = model.admit(spectra_of(4), None)
    reference = reference_of(model, frames)
    for _ in range(4):
        model.iterate(frames)
        reference.iterate_in_stream()
    assert model.cost(frames) == pytest.approx(reference.cost(), abs=1e-3)


@each_shape
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("auxiva", {}),
        ("ilrma", {}),
        *(("fastmnmf", {"start": start}) for start in ("delays", "identity", "pca", "ilrma")),
        *(("regularized-fastmnmf", {"weight": weight, "anneal": False}) for weight in (1e-3, 1, 100)),
        ("regularized-fastmnmf", {"start": "identity"}),
    ],
)
def test_the_cost_never_rises(method, options, channels):
    costs = []
    fitted(method, channels, lambda done, total, cost: costs.append(cost()), iterations=60, **options)
    assert np.diff(costs).max() < 1e-5
    assert costs[-1] < costs[0]


@pytest.mark.parametrize("separate", [streamed, batched])
def test_weight_zero_is_fastmnmf(separate):
    plain_output = separate(first(6), "fastmnmf")
    np.testing.assert_allclose(separate(first(6), "regularized-fastmnmf", weight=0), plain_output, atol=1e-4)
    assert np.abs(separate(first(6), "regularized-fastmnmf") - plain_output).max() > 1e-3


def test_a_heavy_weight_pins_the_diagonalizer_to_ilrma():
    model, _ = fitted("regularized-fastmnmf", 2, iterations=10, weight=1e6, anneal=False, start="identity")
    np.testing.assert_allclose(plain(model, "diagonalizer"), plain(model, "prior_means"), rtol=1e-2, atol=1e-2)


def test_the_weight_falls_with_iterations_and_with_signal_heard():
    assert fitted("regularized-fastmnmf", 2, iterations=3, weight=2)[0].weight == pytest.approx(2e-7)
    model = load_method("regularized-fastmnmf")(settings_for("regularized-fastmnmf", 2, True, weight=2))
    model.learn(model.admit(spectra_of(2), None), heard=15)
    assert model.weight == pytest.approx(2 * 1e-7**0.5)


@pytest.mark.parametrize("method", FAMILY[:2])
@pytest.mark.parametrize("start", ["identity", "pca", "ilrma"])
def test_every_start_separates(method, start):
    assert gain(batched(first(5), method, start=start, iterations=60), 0, 5) > 6
    pieces = assert_warm_up_covers(
        lambda: separator(method, start=start), lambda started: [started.process(first(9)), started.flush()]
    )
    assert gain(np.concatenate(pieces), 6, 9) > 6


@pytest.mark.parametrize("method", FAMILY[2:])
def test_demixing_refuses_too_many_sources(method):
    with pytest.raises(streamsep.UsageError, match="3 sources with 2 microphones: use fastmnmf2"):
        streamsep.Separator(2, RATE, 3, method)


@pytest.mark.parametrize("method", FAMILY[2:])
def test_demixing_uses_the_spare_microphones(method):
    """The first two microphones are all but one and the same, so only the others can tell the sources apart."""
    x = first(5)
    x[:, 1] = x[:, 0] + 0.01 * np.random.default_rng(0).standard_normal(len(x))
    assert gain(batched(x, method, iterations=50, array=None), 0, 5) > 10


def test_the_prior_works_with_more_sources_than_microphones():
    x, references = mixture(2, 3, 6, RATE)
    assert gain_db(streamsep.separate(x, RATE, 3, "regularized-fastmnmf", fft=1024), references, x) > 3


@each_method
@each_shape
def test_normalising_changes_no_later_update(method, channels):
    """Whatever scales it moves, the statistics move with them."""
    options = {"weight": 0} if method == "regularized-fastmnmf" else {}
    outputs, spectra = [], spectra_of(channels)
    for normalise in (False, True):
        model = load_method(method)(settings_for(method, channels, True, **options))
        frames = model.admit(spectra, None)
        for _ in range(3):
            model.iterate(frames)
        model.absorb(frames[:60])
        frames = frames[60:]
        if normalise:
            model.normalise(frames)
        model.iterate(frames)
        outputs.append(model.separate(frames, spectra[60:], [0]))
    assert np.linalg.norm(outputs[1] - outputs[0]) < 1e-3 * np.linalg.norm(outputs[0])


@pytest.mark.parametrize("method", ["fastmnmf2", *FAMILY])
def test_retiring_frames_decays_every_statistic_once(method):
    models = [load_method(method)(settings_for(method, CHANNELS, True)) for _ in range(2)]
    for model, retire in zip(models, (Model.retire, type(models[0]).retire), strict=True):
        frames = model.admit(spectra_of(CHANNELS), None)
        for start in (0, 20):
            retire(model, frames[start : start + 20], 0.7)
        model.absorb(frames[40:60])
    for name, expected in models[0].statistics.named().items():
        assert np.linalg.norm(models[1].statistics.named()[name] - expected) < 1e-5 * np.linalg.norm(expected), name


def test_a_stream_calls_the_absorb_of_a_subclass():
    settings, absorbed = settings_for("auxiva", CHANNELS, True, hop=64), []

    class Counting(load_method("auxiva")):
        def absorb(self, frames):
            absorbed.append(len(frames.power))
            super().absorb(frames)

    learner, spectra = Learner(settings), spectra_of(CHANNELS, 6)
    learner.model = Counting(settings)
    for block in np.array_split(spectra, 24):
        learner.hear(block, np.ones(len(block)))
    assert absorbed and sum(absorbed) + len(learner.window) == round(learner.heard / settings.seconds_of(1))


@each_method
def test_scales_do_not_drift(method):
    """A short memory ages the model as fast as weeks would."""
    learner = Learner(settings_for(method, CHANNELS, True, hop=64, memory=0.05))
    blocks, sizes = np.array_split(spectra_of(CHANNELS, 10), 40), []
    for _ in range(10):
        for block in blocks:
            learner.hear(block, np.ones(len(block)))
        arrays = learner.model.parameters.diagonalizer, learner.window.frames.activations
        sizes.append([np.abs(values).mean() for values in arrays])
    assert not learner.resets
    assert np.abs(np.log(np.divide(sizes[-1], sizes[2]))).max() < np.log(3)


@each_method
def test_streams_at_8_db_on_the_scenes(method, scene):
    scenes = [scene(name) for name in ("duo2", "trio4", "circle4")]
    assert np.mean([each.gain(stream(each.mix, sources=each.sources, method=method)) for each in scenes]) > 8


def test_the_manuals_new_method_works_once_registered(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "adding-a-method.md").read_text("utf-8")
    (tmp_path / "leaky_iva.py").write_text(page.split("```python")[-1].split("```")[0])
    monkeypatch.setattr(diagonalized, "__path__", [*diagonalized.__path__, str(tmp_path)])
    monkeypatch.setitem(methods.METHODS, *re.search(r'`"(.+)": "(.+)"`', page).groups())
    usual, leaking = (gain(streamed(first(7), "leaky-iva", leak=leak), 4, 7) for leak in (None, 1))
    assert usual > max(10, leaking)


def test_the_bases_of_fastmnmf_forget_within_a_second():
    model = load_method("fastmnmf")(settings_for("fastmnmf", CHANNELS, True))
    frames = model.admit(spectra_of(CHANNELS), None)[:20]
    model.absorb(frames)
    once = model.statistics.map(np.copy)
    model.absorb(frames)
    left = np.exp(-20 / model.settings.frames_in(1))
    np.testing.assert_allclose(model.statistics.bases, (1 + left) * once.bases, rtol=1e-4)
    np.testing.assert_allclose(model.statistics.gains, 2 * once.gains, rtol=1e-4)
