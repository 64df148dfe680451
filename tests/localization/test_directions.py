import numpy as np
import pytest

from streamsep.configure import configure
from streamsep.geometry.steering import angle_between
from streamsep.localization.directions.of_outputs import DirectionTracker
from tests.waves import CIRCLE, RATE, SCENE_AZIMUTHS, images, owners, run, spectra_of, with_noise


def tracker_for(positions=CIRCLE, rate=RATE, fft=1024):
    return DirectionTracker(configure(len(positions), rate, streaming=True, array=positions, fft=fft, hop=fft // 2))


def listen(tracker, sources, leak=0.1, scale=1.0):
    """Feed blocks of the mixture, and of outputs that each hold a little of the other source."""
    mix = with_noise(sources.sum(0))
    first = (1 - leak) * sources[0, :, 0] + leak * sources[1, :, 0] + (mix - sources.sum(0))[:, 0] / 2
    spectra, separated = spectra_of(scale * mix), spectra_of(scale * np.c_[first, mix[:, 0] - first])
    for start in range(0, len(spectra), 8):
        tracker.update(spectra[start : start + 8], separated[start : start + 8])
    return tracker.azimuths_deg()


@pytest.mark.parametrize("scale", [1e-5, 1, 1e9])
def test_each_output_gets_its_own_azimuth_at_any_level(scale):
    assert listen(tracker_for(), images(CIRCLE, [300, 40]), scale=scale) == [300, 40]


def test_a_silent_talker_keeps_their_direction_and_one_who_moves_is_followed():
    tracker = tracker_for()
    listen(tracker, images(CIRCLE, [300, 40]))
    solo = images(CIRCLE, [0, 40], 20) * [[[0]], [[1]]]
    assert listen(tracker, solo, leak=0.2) == [300, 40]
    fan = 0.003 * images(CIRCLE, [170, 170], 20)
    assert listen(tracker, fan) == [300, 40]
    assert listen(tracker, images(CIRCLE, [200, 40], 3)) == [200, 40]


@pytest.mark.parametrize(
    ("positions", "rate", "fft"),
    [(CIRCLE, RATE, 16), (CIRCLE, 384000, 16), (CIRCLE, 1000, 64), (np.array([[0, 0, 0], [0, 0, 0.1]]), RATE, 256)],
)
@pytest.mark.parametrize("value", [0, 1e-40, 1, 1e17, np.nan, np.inf])
def test_azimuths_are_always_finite(positions, rate, fft, value):
    tracker = tracker_for(positions, rate, fft)
    for frames in 0, 3:
        spectra = np.full((frames, len(positions), fft // 2 + 1), value, np.complex64)
        tracker.update(spectra, spectra[:, :2])
        assert [0 <= azimuth < 360 for azimuth in tracker.azimuths_deg()] == [True, True]


@pytest.mark.parametrize("streaming", [True, False])
@pytest.mark.parametrize("method", ["fastmnmf2", "level-time-is"])
@pytest.mark.parametrize("name", ["circle4", "circle8"])
def test_azimuths_in_real_rooms_are_in_the_order_of_the_outputs(scene, name, method, streaming):
    room, samples = scene(name), 10 * RATE
    options = {} if streaming else {"iterations": 30}
    separated, azimuths = run(room.mix[:samples], room.positions, method, streaming, **options)
    talkers = owners(separated, room.references[:samples])
    assert sorted(talkers) == [0, 1]
    assert angle_between(azimuths, np.take(SCENE_AZIMUTHS, talkers)).max() <= 5
