import json
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from streamsep import sample
from streamsep.cli import run
from streamsep.evaluation import comparison

RATE = 16000
MIXTURE = soundfile.read(sample.MIXTURE, 2 * RATE, start=RATE)[0]
REFERENCES = soundfile.read(sample.REFERENCES, 2 * RATE, start=RATE)[0]
ESTIMATES = REFERENCES @ [[0.1, 1], [1, 0.1]]  # swapped, with the other talker 20 dB down


def write(name, audio, rate=RATE):
    Path(name).parent.mkdir(exist_ok=True)
    soundfile.write(name, audio, rate, "FLOAT")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("mix.wav", MIXTURE)
    write("refs.wav", REFERENCES)
    for number in (1, 2):
        write(f"run/source_{number}.wav", ESTIMATES[:, number - 1])


@pytest.fixture
def evaluate(capsys):
    def runs_of(line):
        status = run(["evaluate", *line.split(), "--json"])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return json.loads(printed.out, parse_constant=pytest.fail)["runs"]

    return runs_of


def test_table_and_json_give_the_known_gain(evaluate, capsys):
    (result,) = evaluate("run --references refs.wav --mixture mix.wav")
    assert [pair["source"] for pair in result["references"]] == [2, 1]
    assert result["mean"]["sdr_gain"] == pytest.approx(20, abs=0.3)
    assert np.array(result["over_time"]["sdr_gain"]) == pytest.approx(20, abs=0.5)

    assert run(["evaluate", "run", "--references", "refs.wav", "--mixture", "mix.wav"]) == 0
    mean = capsys.readouterr().out.splitlines()[-1].split()
    assert mean == ["mean", *(f"{value:.1f}" for value in result["mean"].values())]


def test_every_layout_of_files_scores_the_same(evaluate):
    write("both.wav", ESTIMATES)
    write("run/mix.wav", MIXTURE)
    for index, name in enumerate(["talker 2.wav", "talker 10.WAV"]):
        write(f"truth/{name}", np.column_stack([REFERENCES[:, index], MIXTURE[:, 1]]))
        write(f"other/{name}", ESTIMATES[:, index])
        write(f"{index}.wav", REFERENCES[:, index])
    Path("truth/._talker 2.wav").write_text("left by macOS")
    results = [
        *evaluate("run both.wav other --references truth"),
        *evaluate("run --references 0.wav --references 1.wav"),
    ]
    (expected,) = evaluate("run --references refs.wav")
    assert [result["references"] for result in results] == [expected["references"]] * 4
    assert expected["mean"]["sdr_gain"] is None and "--mixture" in expected["warnings"][0]


def test_the_span_is_what_gets_scored(evaluate):
    write("late.wav", np.concatenate([MIXTURE[:RATE, :2], REFERENCES[RATE:]]))
    assert evaluate("late.wav --references refs.wav --from 1")[0]["mean"]["sdr"] > 90
    assert evaluate("late.wav --references refs.wav --to 1")[0]["mean"]["sdr"] < 5


def test_says_what_was_left_out(evaluate):
    write("short.wav", ESTIMATES[:RATE, 0])
    (result,) = evaluate("short.wav --references refs.wav --mixture mix.wav")
    assert result["to"] == 1
    assert "has 16000 samples" in result["warnings"][0] and "Reference 1 has no score" in result["warnings"][1]


def test_a_run_knows_its_mixture_and_microphone_even_after_a_move(evaluate):
    write("device.wav", np.column_stack([REFERENCES[:, 0], MIXTURE]))
    assert run(["offline", "device.wav", "--channels", "1-4", "--iterations", "2", "--out", "mine"]) == 0
    (expected,) = evaluate("mine --references refs.wav --mixture mix.wav")
    assert evaluate("mine --references refs.wav")[0]["mean"] == expected["mean"]
    Path("device.wav").rename("run/device.wav")
    assert evaluate("mine --references refs.wav")[0]["mean"]["sdr_gain"] is None
    assert evaluate("mine --references refs.wav --mixture run/device.wav")[0]["mean"] == expected["mean"]


def test_sets_a_stream_beside_full_batch(evaluate):
    stream, whole = evaluate("--mixture mix.wav --references refs.wav --latency 32 --out kept --plot gain.svg")
    assert (stream["mode"], stream["latency_ms"], whole["mode"]) == ("replay", 32, "offline")
    assert evaluate("kept/fastmnmf2-offline --references refs.wav")[0]["mean"] == whole["mean"] != stream["mean"]
    assert all(name in Path("gain.svg").read_text() for name in ("fastmnmf2-replay", "fastmnmf2-offline"))


def test_all_methods_means_those_that_fit(monkeypatch, capsys):
    monkeypatch.setattr(comparison, "method_names", lambda: ["fastmnmf2", "auxiva", "mvdr"])
    line = "evaluate --mixture mix.wav --references refs.wav --method all --mode offline --iterations 2"
    assert run(line.split()) == 0
    printed = capsys.readouterr()
    assert [row.split()[0] for row in printed.out.splitlines()[-2:]] == ["fastmnmf2-offline", "auxiva-offline"]
    assert "Leaving out mvdr-offline" in printed.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "name a folder"),
        ("run --method ilrma", "--mixture"),
        ("run --fft 512", "add --method"),
        ("nowhere", "Cannot read nowhere"),
        ("empty", "no audio files"),
        ("fast.wav", "48000 Hz"),
        ("run --from 9", "ends at 2.0 s"),
        ("run --from 1 --to 1", "not after"),
        ("run --from nan", "must be a number"),
        ("run --plot gain.png", "give --mixture"),
        ("run --plot gain.wav", ".png"),
        ("run --plot taken.png", "--overwrite"),
        ("--mixture mix.wav --out new --method fastmnmf2,ilmra", "did you mean ilrma"),
        ("--mixture mix.wav --out new --method fastmnmf2,mvdr", "--array"),
        ("--mixture mix.wav --iterations 3", "one --mode"),
        ("--mixture mix.wav --mode offline --latency 32", "streams only"),
    ],
)
def test_mistakes_get_one_sentence_before_any_separation(line, words, capsys):
    Path("empty").mkdir()
    Path("taken.png").touch()
    write("fast.wav", ESTIMATES, 48000)
    assert run(["evaluate", "--references", "refs.wav", *line.split()]) == 2
    (sentence,) = capsys.readouterr().err.splitlines()
    assert words in sentence and not Path("new").exists()


def test_a_missing_extra_is_named_with_its_install_command(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert run(["evaluate", "run", "--references", "refs.wav", "--plot", "gain.png"]) == 2
    assert "plot extra, which is not installed: run `pip install matplotlib`" in capsys.readouterr().err
