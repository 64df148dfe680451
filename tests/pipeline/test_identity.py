"""A talker keeps their output, whatever happens in between."""

import numpy as np
import pytest
from scipy.signal import lfilter

from streamsep.configure import configure
from streamsep.pipeline.stream import Pipeline
from tests.signals import gain_db, stream

RATE = 16000
LEFT, RIGHT, FRONT = [0, 2, 4, 6], [6, 4, 2, 0], [3, 3, 3, 3]


def talker(seed, seconds, *passages):
    """Bursts of noise from each passage's (start, end, delays in samples), at four microphones."""
    rng = np.random.default_rng(seed)
    time = np.arange(seconds * RATE) / RATE
    envelope = np.interp(4 * time, np.arange(4 * seconds + 1), rng.uniform(0, 1, 4 * seconds + 1) ** 4 + 0.01)
    dry = 0.1 * envelope * lfilter([1], [1, -0.5], rng.standard_normal(len(time)))
    return sum(
        np.stack([np.roll(dry * (start <= time) * (time < end), d) for d in delays], 1)
        for start, end, delays in passages
    )


def mixed(*images):
    mix = sum(images) + 3e-4 * np.random.default_rng(9).standard_normal(images[0].shape)
    return mix.astype(np.float32), np.stack([image[:, 0] for image in images], 1)


def span(start, end):
    return slice(start * RATE, end * RATE)


def outputs(y, references, where):
    return (references[where].T @ y[where]).argmax(1).tolist()


@pytest.mark.parametrize("options", [{}, {"latency": 32}, {"block": 3500}], ids=str)
def test_a_talker_who_moves_keeps_their_output(options):
    mix, references = mixed(talker(0, 16, (0, 16, LEFT)), talker(1, 16, (0, 8, RIGHT), (8, 16, FRONT)))
    y = stream(mix, **options)
    assert outputs(y, references, span(5, 8)) == outputs(y, references, span(12, 16))
    assert gain_db(y[span(12, 16)], references[span(12, 16)], mix[span(12, 16)]) > 12


def test_talkers_keep_their_outputs_when_the_array_is_turned():
    first = talker(0, 18, (0, 8, LEFT), (8, 18, [0, 1, 2, 3]))
    mix, references = mixed(first, talker(1, 18, (0, 8, RIGHT), (8, 18, [9, 6, 3, 0])))
    y = stream(mix)
    assert outputs(y, references, span(5, 8)) == outputs(y, references, span(14, 18))
    assert gain_db(y[span(14, 18)], references[span(14, 18)], mix[span(14, 18)]) > 12


def test_outputs_are_given_in_order_of_arrival_and_are_quiet_and_inactive_meanwhile():
    mix, references = mixed(talker(0, 20, (2, 8, RIGHT), (16, 20, RIGHT)), talker(1, 20, (8, 20, LEFT)))
    pipeline = Pipeline(configure(4, RATE, streaming=True))
    pieces, activity = [], []
    for half_second in np.split(mix, 40):
        pieces += pipeline.process(half_second)
        activity.append(pipeline.path.status().active)
    y = np.concatenate([piece.audio for piece in pieces + pipeline.flush()])
    assert outputs(y, references, span(16, 20)) == [0, 1]
    for (start, end), speaking in ((4, 7), 0), ((11, 15), 1):
        powers = np.square(y[span(start, end)]).sum(0)
        assert powers[1 - speaking] < 0.01 * powers[speaking]
        share = np.mean(activity[2 * start : 2 * end], 0)
        assert share[speaking] > 0.6
        assert share[1 - speaking] == 0


def test_a_pause_teaches_nothing_and_a_steady_fan_takes_no_output():
    fan = 3e-3 * np.random.default_rng(5).standard_normal(40 * RATE)[:, None].repeat(4, 1)
    mix, references = mixed(
        talker(0, 40, (3, 10, LEFT), (37, 40, LEFT)), talker(1, 40, (3, 10, RIGHT), (37, 40, RIGHT))
    )
    pipeline = Pipeline(configure(4, RATE, streaming=True))
    y = np.concatenate([piece.audio for piece in pipeline.process(mix + fan) + pipeline.flush()])
    knowledge = pipeline.knowledge()
    assert knowledge.heard < 12
    assert sorted(np.round(knowledge.delays[:, 0] * RATE)) == [-2, 2]
    assert outputs(y, references, span(7, 10)) == outputs(y, references, span(37, 40))


@pytest.mark.parametrize("latency", [None, 32])
@pytest.mark.parametrize("second", [6, 14], ids=["afresh", "from a checkpoint"])
def test_a_diverged_model_is_reset_with_the_same_outputs(latency, second):
    mix, references = mixed(talker(0, 20, (0, 20, LEFT)), talker(1, 20, (0, 20, RIGHT)))
    pipeline = Pipeline(configure(4, RATE, streaming=True, latency=latency))
    pieces = pipeline.process(mix[: second * RATE])
    pipeline.path.learner.model.parameters.diagonalizer[3] = np.nan
    y = np.concatenate([piece.audio for piece in pieces + pipeline.process(mix[second * RATE :]) + pipeline.flush()])
    assert np.isfinite(y).all()
    assert pipeline.path.status().resets == 1
    assert pipeline.take_notices() == ["The model diverged and was reset."]
    assert outputs(y, references, span(3, 6)) == outputs(y, references, span(16, 20))
    assert gain_db(y[span(16, 20)], references[span(16, 20)], mix[span(16, 20)]) > 12
