import doctest
import json
import warnings
from dataclasses import asdict

import numpy as np
import pytest
import soundfile

from streamsep import SignalWarning, UsageError, evaluate
from streamsep.cli import run
from streamsep.evaluation import arrays
from tests.evaluation.test_evaluate import ESTIMATES, MIXTURE, RATE, REFERENCES

NOISY = ESTIMATES + 0.003 * np.random.default_rng(0).standard_normal(ESTIMATES.shape)
HOLES = np.where(np.arange(len(NOISY))[:, None] % 100, NOISY, [np.nan, np.inf])
NAMES = ("references", "estimates", "mixture")
# What is changed, and a part of the warning that it earns.
CASES = {
    "plain": ({}, None),
    "one reference": ({"references": REFERENCES[:, 1]}, None),
    "one microphone": ({"mixture": MIXTURE[:, 0]}, None),
    "spare estimates": ({"estimates": np.column_stack([MIXTURE[:, 2], NOISY])}, None),
    "a silent estimate": ({"estimates": NOISY * [1, 0]}, None),
    "integers": ({"estimates": (NOISY * 2**14).astype(np.int16)}, None),
    "too few estimates": ({"estimates": NOISY[:, 0]}, "too few sources"),
    "unequal lengths": ({"estimates": NOISY[:-999]}, "start together"),
    "a silent reference": ({"references": REFERENCES * [0, 1]}, "it is silent"),
    "a silent microphone": ({"mixture": MIXTURE * [0, 1, 1, 1]}, "mean nothing"),
    "not finite": ({"estimates": HOLES.astype(np.float32)}, "not finite"),
}


def arguments(**changes):
    return dict(zip(NAMES, (REFERENCES, NOISY, MIXTURE), strict=True)) | changes


@pytest.mark.parametrize("case", CASES)
def test_it_reports_what_the_command_does(case, tmp_path, monkeypatch, capsys):
    changes, warning = CASES[case]
    given = {name: audio.copy() for name, audio in arguments(**changes).items()}
    monkeypatch.chdir(tmp_path)
    for name, audio in given.items():
        soundfile.write(f"{name}.wav", audio, RATE, "PCM_16" if audio.dtype == np.int16 else "FLOAT")
    line = ["evaluate", "estimates.wav", "--references", "references.wav", "--mixture", "mixture.wav"]
    assert run([*line, "--json"]) == 0
    (expected,) = json.loads(capsys.readouterr().out)["runs"]
    assert run(line) == 0
    table = capsys.readouterr().out

    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        scores = evaluate(**given, rate=RATE)
    assert asdict(scores.mean) == expected["mean"]
    assert asdict(scores)["references"] == expected["references"]
    assert scores.over_time.seconds.tolist() == expected["over_time"]["seconds"]
    np.testing.assert_allclose(scores.over_time.sdr_gain, np.array(expected["over_time"]["sdr_gain"], float), atol=0.01)
    assert str(scores).splitlines() == table.splitlines()[1:]
    assert [warning in each for each in scores.warnings] == [True] * bool(warning)
    assert [(each.category, str(each.message), each.filename) for each in issued] == [
        (SignalWarning, each, __file__) for each in scores.warnings
    ]
    np.testing.assert_equal(given, arguments(**changes))


def test_the_rate_and_the_mixture_may_be_left_out():
    full, plain, bare = evaluate(**arguments(), rate=RATE), evaluate(**arguments()), evaluate(REFERENCES, NOISY)
    assert plain.references == full.references and plain.over_time is None
    assert bare.mean.sdr == pytest.approx(full.mean.sdr) and bare.mean.sdr_gain is None and not bare.warnings


def test_a_conversation_in_which_nobody_was_found_has_no_scores():
    with pytest.warns(SignalWarning, match="too few sources"):
        scores = evaluate(REFERENCES, NOISY[:, :0], MIXTURE, rate=RATE)
    assert scores.references == [] and scores.mean.sdr is None and "mean" in str(scores)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *(({name: audio.T}, f"`{name}`.*transpose") for name, audio in arguments().items()),
        *(({name: audio[:0]}, f"`{name}` is empty") for name, audio in arguments().items()),
        ({"mixture": MIXTURE[:, :0]}, "empty"),
        ({"mixture": RATE}, "`mixture` must be an array"),
        ({"references": "refs.wav"}, "soundfile.read"),
        ({"references": (REFERENCES, RATE)}, "differ in length"),
        ({"references": 0 * REFERENCES}, "Every reference is silent"),
        ({"estimates": NOISY[:100]}, "only 100 samples"),
        ({"estimates": NOISY[:, :, None]}, r"\[:, :, 0\]"),
        ({"estimates": np.tile(NOISY, 17)}, "34 sources"),
        ({"estimates": NOISY.astype(complex)}, "complex"),
        ({"rate": 16}, "rate"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(UsageError, match=message):
        evaluate(**arguments(**changes))


def test_the_docstring_example_holds():
    assert doctest.testmod(arrays) == (0, 4)
