"""--transcribe, with the smallest real Whisper, on the start of the bundled meeting."""

import json
import os
import sys
from functools import cache
from pathlib import Path
from threading import Lock

import pytest
import soundfile
from distributed import LocalCluster

from streamsep import machine, sample
from streamsep.batch import corpus as corpus_module
from streamsep.batch.job import run_job
from streamsep.cli import run
from streamsep.outputs.transcript import NAMES
from tests.batch.results import statuses, summary_rows

MODEL = "openai/whisper-tiny"
TRANSCRIBE = f"--transcribe --model {MODEL}"
ONE_THREAD = Lock()


@pytest.fixture
def meetings(corpus):
    def make(*names):
        Path("corpus").mkdir()
        for name in names:
            soundfile.write(f"corpus/{name}.wav", *soundfile.read(sample.MEETING.mixture, 5 * 16000))

    return make


@pytest.fixture
def in_this_process(monkeypatch):
    def run_here(function, jobs, _):
        yield from enumerate(map(function, jobs))

    monkeypatch.setattr(corpus_module, "run_locally", run_here)


def batch(line):
    return run(["batch", "--out", "out", *line.split()])


def written(pattern):
    return {path: path.stat().st_mtime_ns for path in Path("out").glob(pattern)}


def job_that_notes_loads(job):
    """Runs in a worker."""
    with ONE_THREAD:
        note_loads(job.folder.parents[1] / "loads")
    return run_job(job)


@cache
def note_loads(path):
    from faster_whisper import WhisperModel

    def noting(self, *arguments, load=WhisperModel.__init__, **keywords):
        with open(path, "a") as file:
            print(os.getpid(), keywords.get("cpu_threads"), file=file)
        load(self, *arguments, **keywords)

    WhisperModel.__init__ = noting


def assert_one_load_for_each_worker(threads):
    workers, counts = zip(*map(str.split, Path("loads").read_text().splitlines()), strict=True)
    assert len(set(workers)) == len(workers) <= 2 and set(counts) == {str(threads)}
    Path("loads").unlink()


def test_workers_here_and_on_dask_load_once_and_resume_each_others_work(meetings, monkeypatch):
    meetings("a", "b", "c")
    Path("corpus/bad.wav").write_text("not audio")
    monkeypatch.setattr(corpus_module, "run_job", job_that_notes_loads)
    assert batch(f"corpus {TRANSCRIBE} --jobs 2") == 1
    assert statuses() == {"a": "done", "b": "done", "bad": "failed", "c": "done"}
    assert_one_load_for_each_worker(threads=max(1, machine.usable_cores() // 2))
    row, segments = summary_rows()["b"], json.loads(Path("out/b/transcript.json").read_text())
    assert (row["method"], row["sources"], segments[0]["session_id"]) == ("talkers", "1", "b")
    assert "greenhouse" in Path("out/b/transcript.txt").read_text()
    assert int(row["words"]) == len(json.loads(Path("out/b/words.json").read_text())) > 5

    audio = written("*/*.wav")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        line = f"corpus {TRANSCRIBE} --language en --scheduler {cluster.scheduler_address}"
        assert batch(line) == 1 and list(statuses().values()).count("done") == 3
        transcripts = written("*/transcript.*")
        assert batch(line) == 1 and list(statuses().values()).count("kept") == 3
    assert_one_load_for_each_worker(threads=1)
    assert (written("*/*.wav"), written("*/transcript.*")) == (audio, transcripts)
    assert summary_rows()["b"]["words"] == row["words"] and not written("*/.*")


def test_a_finished_batch_is_only_transcribed_and_the_users_files_stay(meetings, in_this_process, monkeypatch):
    def interrupted(draft, target, replace=os.replace):
        if Path(target).match(f"a/{NAMES[1]}"):
            raise KeyboardInterrupt
        replace(draft, target)

    meetings("a", "b")
    assert batch("corpus --iterations 2") == 0
    audio, line = written("*/*.wav"), f"corpus --iterations 2 {TRANSCRIBE}"
    ours, theirs = Path("out/a/transcript.txt"), Path("out/b/transcript.srt")
    theirs.write_text("mine")
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", interrupted)
        assert batch(line) == 130 and ours.exists()
    assert batch(line) == 1 and statuses() == {"a": "done", "b": "failed"}
    rows = summary_rows()
    assert rows["a"]["method"] == "fastmnmf2" and "into 2 sources before" in rows["a"]["message"]
    assert "not transcribed" in rows["b"]["message"] and "not written by batch" in rows["b"]["message"]

    Path("out/a/words.json").unlink()
    assert batch(line) == 1 and statuses()["a"] == "done" and Path("out/a/words.json").exists()
    ours.write_text("corrected")
    assert batch(line) == 1 and statuses()["a"] == "kept"
    assert batch(f"{line} --language en") == 1 and "has been edited" in summary_rows()["a"]["message"]
    assert (ours.read_text(), theirs.read_text(), written("*/*.wav")) == ("corrected", "mine", audio)

    Path("corpus/b.wav").unlink()
    assert batch(f"corpus {TRANSCRIBE} --overwrite") == 0
    assert "greenhouse" in ours.read_text() and summary_rows()["a"]["method"] == "talkers"


def test_a_config_file_and_a_manifest_say_how(meetings, monkeypatch):
    def plan(function, jobs, _):
        planned.extend((job.trial.request.sources, *job.listening) for job in jobs)
        raise KeyboardInterrupt

    planned, model = [], Path("settings/whisper").absolute()
    model.mkdir(parents=True)
    Path("settings/c.toml").write_text('transcribe = true\nmodel = "whisper"\nlanguage = "de"\nmax-sources = 3')
    Path("list.csv").write_text("input,Language,sources,method\na.wav,fr\nb.wav,,3\nc.wav,,,ilrma\n")
    monkeypatch.setattr(corpus_module, "run_locally", plan)
    monkeypatch.setattr("streamsep.transcription.models.check_model", lambda *_: None)
    monkeypatch.setattr(machine, "usable_cores", lambda: 7)
    assert batch("list.csv --config settings/c.toml --jobs 8") == 130
    assert planned == [("auto", str(model), "fr", 2), (3, str(model), "de", 2), (2, str(model), "de", 2)]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"--model {MODEL}", "--model is for transcripts: add --transcribe"),
        ("--language de", "--language is for transcripts"),
        (f"{TRANSCRIBE} --language germen", "did you mean german"),
        ("--transcribe", "needs the transcribe extra"),
    ],
)
def test_a_mistake_is_refused_before_any_work(corpus, line, words, capsys, monkeypatch):
    if "extra" in words:
        monkeypatch.setitem(sys.modules, "faster_whisper", None)
    corpus("a.wav")
    assert batch(f"corpus {line}") == 2
    assert words in capsys.readouterr().err.splitlines()[-1] and not Path("out").exists()
