import numpy as np
import pytest

import streamsep
from offline.reference import level_time as plain
from streamsep import UsageError
from streamsep.configure import configure
from streamsep.geometry.steering import angle_between
from streamsep.methods import load_method
from tests.signals import gain_db, mixture
from tests.waves import CIRCLE, RATE, images, run, spectra_of, with_noise

METHODS = ["level-time-is", "level-time-euc"]
SMALL = {"fft": 64, "bases": 3, "azimuth_step": 20}


def start(method, positions=CIRCLE, sources=2, **options):
    """A model, and unit-power spectra of a mixture with echoes."""
    spectra = spectra_of(mixture(len(positions), sources, 0.2)[0], 64)
    settings = configure(len(positions), RATE, sources, method, streaming=False, array=positions, **SMALL | options)
    return load_method(method)(settings), spectra / spectra.std()


@pytest.mark.parametrize(("positions", "sources"), [(CIRCLE, 2), (CIRCLE[:2], 3)])
@pytest.mark.parametrize("method", METHODS)
def test_both_stages_and_the_mask_agree_with_the_reference(method, positions, sources):
    penalties = {"overlap_penalty": 2.0, "spread_penalty": 0.5}
    model, spectra = start(method, positions, sources, start="random", elevations="0,30", threads=2, **penalties)
    frames, parameters, x = model.blank_frames(spectra), model.parameters, spectra.swapaxes(1, 2).astype(complex)
    reference = plain.DefaultLevelTime(
        method == "level-time-euc",
        plain.phase_kernels(positions, model.settings.frequencies, model.grid.azimuths, model.grid.elevations),
        parameters.levels.copy(),
        parameters.weights.copy(),
        parameters.phase_bases[..., : x.shape[1]].astype(float),
        frames.phase_activations.astype(float),
    )
    for _ in range(6):
        model.localize(frames)
        reference.localize(plain.phase_data(x), model.grid.azimuths, *penalties.values())
    np.testing.assert_allclose(parameters.weights, reference.weights, rtol=2e-3)

    model.hand_over(frames)
    reference.prune()
    for _ in range(6):
        model.iterate(frames)
        reference.iterate(plain.magnitude_data(x))
    np.testing.assert_allclose(parameters.levels, reference.levels, atol=1e-3)
    assert model.cost(frames) == pytest.approx(reference.cost(plain.magnitude_data(x)), rel=1e-4)
    separated = model.separate(frames, spectra, range(len(positions)))
    np.testing.assert_allclose(separated, reference.separate(x).transpose(1, 0, 3, 2), atol=2e-3)


@pytest.mark.parametrize("begin", ["srp", "random"])
@pytest.mark.parametrize("method", METHODS)
def test_the_cost_never_rises(method, begin):
    model, spectra = start(method, start=begin, localization_iterations=5, iterations=60, azimuth_step=4)
    costs = []
    model.fit(spectra, lambda done, total, cost: costs.append(cost()))
    assert np.diff(costs).max() < 1e-6 * abs(costs[-1])
    assert costs[-1] < costs[0] - 0.05 * abs(costs[0])


@pytest.mark.parametrize("method", METHODS)
def test_the_first_stage_never_raises_its_cost_without_penalties(method):
    model, spectra = start(method, start="random", overlap_penalty=0, spread_penalty=0)
    frames, costs = model.blank_frames(spectra), []
    for _ in range(15):
        model.localize(frames)
        costs.append(model.first_stage(frames).cost())
    assert np.diff(costs).max() < 0


@pytest.mark.parametrize("method", METHODS)
def test_absorbed_frames_move_the_bases_as_they_would_in_the_window(method):
    (whole, spectra), (split, _) = start(method), start(method)
    whole.iterate(whole.admit(spectra, None))
    frames = split.admit(spectra, None)
    split.absorb(frames[:40])
    split.iterate(frames[40:])
    np.testing.assert_allclose(split.parameters.magnitude_bases, whole.parameters.magnitude_bases, rtol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_random_weights_find_the_directions_and_the_levels(method):
    sources = images(CIRCLE, [300, 40], 2, elevation=40) * np.array([[1, 1, 1, 0.25], [0.25, 1, 1, 1]])[:, None]
    options = {"start": "random", "elevations": "0,40", "azimuth_step": 10, "fft": 256, "bases": 2, "iterations": 20}
    model = load_method(method)(configure(4, RATE, 2, method, streaming=False, array=CIRCLE, **options))
    spectra = spectra_of(with_noise(sources.sum(0)), 256)
    model.fit(spectra / spectra.std(), lambda *_: None)
    best = np.sort(model.kept_weights().argmax(1))
    assert (model.grid.elevations[best] == 40).all() and angle_between(model.grid.azimuths[best], [40, 300]).max() <= 1
    levels = model.parameters.levels[best].diagonal(axis1=1, axis2=2)
    assert levels[0, 0] < 0.5 * levels[0, 3] and levels[1, 3] < 0.5 * levels[1, 0]


def test_a_stream_localises_from_random_weights():
    sources = images(CIRCLE, [300, 40], 12)
    mix, late = with_noise(sources.sum(0)), slice(-3 * RATE, None)
    separated, azimuths = run(mix, CIRCLE, "level-time-is", True, start="random", fft=256, azimuth_step=10)
    assert angle_between(sorted(azimuths), [40, 300]).max() <= 4
    assert gain_db(separated[late], sources[:, late, 0].T, mix[late]) > 4


@pytest.mark.parametrize("streaming", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_defaults_separate_in_a_real_room(scene, method, streaming):
    room, seconds = scene("circle4"), 12
    assert room.gain(run(room.mix[: seconds * RATE], room.positions, method, streaming)[0], 5, seconds) > 5


@pytest.mark.parametrize("method", METHODS)
def test_a_talker_who_starts_after_a_long_solo_gets_the_other_output(scene, method):
    room, seconds = scene("turns4"), 18
    assert room.gain(run(room.mix[: seconds * RATE], room.positions, method, True)[0], 5, seconds) > 5


@pytest.mark.parametrize(
    ("options", "message"), [({"start": "random", "azimuths": "0,90"}, "random start"), ({"elevations": ()}, "from 1")]
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(UsageError, match=message):
        streamsep.Separator(4, RATE, method="level-time-is", array=CIRCLE, **options)
