"""Methods that other packages add: the example, installed by pip, and some that are broken."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile

from streamsep import cli, sample
from streamsep.evaluation.comparison import plan_trials
from streamsep.methods import METHODS, plugins
from streamsep.outputs.view import View
from streamsep.runs.request import Request
from tests.cli.processes import ANY_PORT, ROOT, Streamsep, read_run, subscribed
from tests.signals import gain_db, stream
from tests.virtual_array import VirtualArray, needs_pulseaudio

RATE = 16000
FAULTY = """
import os
import streamsep

class Failing(streamsep.BlockMethod):
    count = 0

    def learn(self, spectra):
        self.count += 1
        if self.count > 2 and os.environ["FAULT"] == "exception":
            raise ZeroDivisionError("no power")

    def filter(self, spectra):
        sources = spectra[:, :, :2]
        faults = {"shape": spectra, "nan": sources * float("nan")} if self.count > 2 else {}
        return faults.get(os.environ["FAULT"], sources)
"""
ENTRY_POINTS = {
    "faulty": """[streamsep.methods]
        Failing = faulty:Failing
        auxiva = faulty:Failing
        absent = no_such_module:Method
        leaving = leaving:Method
        no-class = faulty:os""",
    "damaged": "[streamsep.methods]\nno sign of equality",
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", folder, ROOT / "tools/examples/online_iva"], check=True)
    (folder / "faulty.py").write_text(FAULTY)
    (folder / "leaving.py").write_text("raise SystemExit(3)")
    for name, text in ENTRY_POINTS.items():
        (folder / f"{name}-1.dist-info").mkdir()
        (folder / f"{name}-1.dist-info/entry_points.txt").write_text(text)
    return folder


@pytest.fixture(autouse=True)
def installed(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site))
    yield
    plugins.load.cache_clear()


@needs_pulseaudio
def test_the_example_separates_live(tmp_path):
    mix, references = (soundfile.read(path, dtype="float32")[0] for path in (sample.MIXTURE, sample.REFERENCES))
    options = "--method", "online-iva", "--channels", 4, "--latency", 32, "--publish", ANY_PORT, "--wait-subscribers", 1
    outputs = "--out", tmp_path, "--record", tmp_path / "raw.wav"
    with (
        VirtualArray(4) as array,
        Streamsep("live", "--device", array.device, *options, *outputs, env=array.environment) as live,
        subscribed(live.endpoint) as received,
    ):
        received.wait_for("audio/1/")
        array.play(mix[: 11 * RATE]).wait()
        played = time.time()
        received.wait_for("audio/2/", lambda header: header["time"] > played)
        live.send_signal(signal.SIGINT)
        live.finish()
        received.wait_for("end/")
    summary, sources = read_run(tmp_path)
    late = {mix[n].tobytes(): n for n in range(5 * RATE, int(10.5 * RATE))}
    recorded = soundfile.read(tmp_path / "raw.wav", dtype="float32")[0]
    origins = np.array([late.get(each.tobytes(), -1) for each in recorded])  # a busy machine may cut holes in the sound
    found = np.flatnonzero(origins >= 0)
    assert len(found) > 5 * RATE
    assert gain_db(sources[found], references[origins[found]], mix[origins[found]]) >= 3
    assert (summary["method"], summary["latency_ms"]) == ("online-iva", 32)
    assert np.array_equal(received.signal("audio/1/"), sources[:, 0])
    assert received.headers("status/")[-1]["cost"] is None


def test_the_example_keeps_its_sources_in_one_order_wherever_the_frames_fall():
    mix, references = (
        soundfile.read(path, 8 * RATE, dtype="float32")[0] for path in (sample.MIXTURE, sample.REFERENCES)
    )
    lead, late = 3001, slice(5 * RATE, None)
    sources = stream(np.pad(mix, ((lead, 0), (0, 0))), method="online-iva", latency=32)[lead:]
    assert gain_db(sources[late], references[late], mix[late]) > 7


@pytest.mark.parametrize(("mode", "iterations"), [("replay", "2"), ("offline", "30")])
def test_evaluate_runs_and_scores_the_example(mode, iterations, capsys):
    scene = "--mixture", str(sample.MIXTURE), "--references", str(sample.REFERENCES), "--from", "5"
    options = "--method", "online-iva", "--mode", mode, "--iterations", iterations, "--json"
    assert cli.run(["evaluate", *scene, *options]) == 0
    (run,) = json.loads(capsys.readouterr().out)["runs"]
    assert run["name"] == f"online-iva-{mode}" and run["mean"]["sdr_gain"] > 8


def test_all_methods_are_those_that_load(tmp_path):
    trials = plan_trials([sample.MIXTURE], Request(), ["all"], ["offline"], tmp_path, View())
    assert [each.request.method for each in trials if each.request.method not in METHODS] == ["failing", "online-iva"]


def test_the_list_has_the_new_methods_and_a_line_for_each_broken_one(capsys):
    assert cli.run(["methods"]) == 0
    listing, complaints = capsys.readouterr()
    names = [line.split()[0].rstrip(":") for line in listing.splitlines() if line[:1].isalpha()]
    assert names == [*METHODS, "failing", "online-iva"]
    assert "an example of a method in plain NumPy" in listing and "with no random start" in listing  # our own auxiva
    assert [line.split()[3] for line in complaints.splitlines()] == ["absent", "leaving", "no-class"]


def test_mistakes_are_refused_before_anything_is_written(refused, wav, tmp_path):
    replay = "replay", wav(), "--out", tmp_path / "out", "--method"
    assert "ModuleNotFoundError (No module named 'no_such_module')" in refused(*replay, "absent")
    assert "did you mean online-iva?" in refused(*replay, "online-ica").replace("'", "")
    for flag in ("--save-model", "--load-model"):
        assert "online-iva keeps its own parameters" in refused(*replay, "online-iva", flag, tmp_path / "model.npz")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("fault", "timing", "message"),
    [
        ("shape", ["--speed", "max"], "The filter of failing returned the shape (4, 2049, 4)"),
        ("nan", ["--speed", "max", "--latency", 32], "The filter of failing returned NaN"),
        ("exception", ["--latency", 32], "The learn of failing raised ZeroDivisionError (no power) at line 11 of"),
    ],
)
def test_a_failure_ends_the_stream_and_its_files_are_kept(fault, timing, message, tmp_path, monkeypatch):
    monkeypatch.setenv("FAULT", fault)
    outputs = "--out", tmp_path, "--publish", ANY_PORT, "--wait-subscribers", 1
    with (
        Streamsep("replay", sample.MIXTURE, "--method", "failing", *timing, *outputs) as replay,
        subscribed(replay.endpoint) as received,
    ):
        replay.finish(2)
        received.wait_for("end/")
    summary, sources = read_run(tmp_path)
    assert message in summary["error"] and summary["error"] in replay.lines[-1]
    assert ("faulty.py" in summary.get("traceback", "")) == (fault == "exception")
    assert summary["samples"] == len(sources) > RATE / 2
    np.testing.assert_allclose(sources, soundfile.read(sample.MIXTURE, len(sources))[0][:, :2], atol=1e-4)


def test_a_batch_does_again_what_a_method_left_unfinished(wav, tmp_path, monkeypatch):
    wav()
    (tmp_path / "list.csv").write_text("input,method\nmix.wav,Failing\n")
    batch = ["batch", str(tmp_path / "list.csv"), "--out", str(tmp_path / "out"), "--mode", "replay"]
    for fault, status, samples in ("nan", 1, 13312), ("none", 0, 2 * RATE):
        monkeypatch.setenv("FAULT", fault)
        assert cli.run(batch) == status
        assert ("The filter of failing" in (tmp_path / "out/summary.csv").read_text("utf-8")) == bool(status)
        assert json.loads((tmp_path / "out/mix/run.json").read_text())["samples"] == samples
