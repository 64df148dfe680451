"""The command's logic, with the jobs run in this process. test_workers.py has the real workers."""

import json
import re
import sys
from pathlib import Path

import pytest
import soundfile

from streamsep import sample
from streamsep.batch import corpus as corpus_module
from streamsep.cli import run
from streamsep.evaluation.comparison import Trial
from streamsep.outputs.transcript import Line, Transcript
from streamsep.transcription.from_folder import SourceFolder
from tests.batch.results import statuses, summary_rows


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    def run_here(function, jobs, _):
        yield from enumerate(map(function, jobs))

    monkeypatch.setattr(corpus_module, "run_locally", run_here)


def batch(line="corpus"):
    return run(["batch", "--out", "out", "--iterations", "2", *line.split()])


@pytest.mark.parametrize(("mode", "extra"), [("offline", []), ("replay", ["--speed", "max"])])
def test_output_is_that_of_the_single_command(corpus, mode, extra):
    corpus("day/a.flac")
    assert batch(f"corpus --mode {mode}") == 0
    assert run([mode, "corpus/day/a.flac", "--out", "single", "--iterations", "2", *extra]) == 0
    assert Path("out/day/a/source_2.wav").read_bytes() == Path("single/source_2.wav").read_bytes()
    assert (summary_rows()["a"]["mode"], summary_rows()["a"]["seconds"]) == (mode, "1.0")


def test_bad_files_are_reported_and_the_rest_go_on(corpus, capsys):
    corpus("z.wav")
    Path("corpus/text.wav").write_text("not audio")
    Path("corpus/empty.wav").touch()
    assert batch() == 1
    assert statuses() == {"empty": "failed", "text": "failed", "z": "done"}
    assert "is empty" in summary_rows()["empty"]["message"] and "[1/3] failed empty" in capsys.readouterr().err
    assert sorted(path.name for path in Path("out").iterdir()) == ["summary.csv", "z"]


def test_a_manifest_sets_options_and_gets_scores(corpus, capsys):
    corpus("a.wav")
    corpus("refs.wav", original=sample.REFERENCES)
    Path("corpus/list.csv").write_text(
        "input,references,name,sources\na.wav,refs.wav,x,3\na.wav,gone.wav,y\ngone.wav\n"
    )
    assert batch("corpus/list.csv --from 0.5") == 1
    rows = summary_rows()
    assert Path("out/x/source_3.wav").exists() and not Path("out/y/source_3.wav").exists()
    assert rows["y"]["message"].startswith("Separated, but not scored") and "Cannot read" in rows["gone"]["message"]
    capsys.readouterr()
    assert run(["evaluate", "out/x", "--references", "corpus/refs.wav", "--from", "0.5", "--json"]) == 0
    means = json.loads(capsys.readouterr().out)["runs"][0]["mean"]
    assert {metric: float(rows["x"][metric]) for metric in means} == pytest.approx(means, abs=0.006)


def test_resumes_whatever_is_not_whole(corpus):
    corpus("whole.wav", "cut.wav", "lost.wav")
    assert batch() == 0
    written, content = Path("out/whole/source_1.wav").stat().st_mtime_ns, Path("out/cut/source_1.wav").read_bytes()
    Path("out/cut/run.json").unlink()
    Path("out/cut/source_1.wav").write_bytes(content[:100])
    Path("out/lost/source_2.wav").unlink()
    corpus("new.wav")
    Path("corpus").rename("moved")
    assert batch("moved") == 0
    assert statuses() == {"whole": "kept", "cut": "done", "lost": "done", "new": "done"}
    assert Path("out/whole/source_1.wav").stat().st_mtime_ns == written
    assert Path("out/cut/source_1.wav").read_bytes() == content


def test_other_results_are_neither_passed_off_nor_replaced(corpus):
    corpus("a.wav")
    assert batch() == 0
    content = Path("out/a/source_1.wav").read_bytes()
    assert batch("corpus --seed 1") == 1 and "with seed = 0" in summary_rows()["a"]["message"]
    corpus("b.wav", "a.wav")
    Path("out/b").mkdir()
    Path("out/b/source_1.wav").write_text("mine")
    assert batch() == 1
    assert "from other audio" in summary_rows()["a"]["message"] and "exists already" in summary_rows()["b"]["message"]
    assert (Path("out/a/source_1.wav").read_bytes(), Path("out/b/source_1.wav").read_text()) == (content, "mine")
    assert batch("corpus --overwrite") == 0 and statuses() == {"a": "done", "b": "done"}


def test_output_inside_the_corpus_is_not_taken_for_input(corpus):
    corpus("a.wav")
    assert (batch("."), batch("."), statuses()) == (0, 0, {"a": "kept"})


def test_cells_stay_text_in_a_spreadsheet(corpus, monkeypatch, capsys):
    def fail(*_):
        raise corpus_module.UsageError("=1+1\n@x")

    corpus("=1+1.wav", "007.wav", 'é;"\x1b[2J.wav')
    monkeypatch.setattr(Trial, "run", fail)
    assert batch() == 1
    rows = summary_rows()
    assert set(rows) == {"=1+1", "007", 'é;"\x1b[2J'}
    assert all(row["input"][0] == row["output"][0] == "/" and row["message"] == "'=1+1 @x" for row in rows.values())
    assert "\x1b[2J" not in capsys.readouterr().err


def test_ctrl_c_leaves_a_summary(corpus, monkeypatch):
    def interrupted(function, jobs, _):
        yield 0, function(jobs[0])
        raise KeyboardInterrupt

    corpus("a.wav", "b.wav")
    monkeypatch.setattr(corpus_module, "run_locally", interrupted)
    assert (batch(), statuses()) == (130, {"a": "done", "b": "pending"})


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("nowhere", "Cannot read nowhere"),
        ("corpus/a.wav", "one recording"),
        ("out", "no recordings"),
        ("corpus --method ilmra", "did you mean ilrma"),
        ("corpus --latency 32", "streams only"),
        ("corpus --channels x", "--channels takes"),
        ("corpus", "summary.csv exists already"),
        ("corpus --scheduler tcp://127.0.0.1:1", 'pip install "dask[distributed]"'),
    ],
)
def test_a_mistake_that_would_fail_every_file_is_refused_once(corpus, line, words, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    corpus("a.wav")
    Path("out").mkdir()
    Path("out/summary.csv").write_text("mine")
    assert batch(line) == 2
    (sentence,) = capsys.readouterr().err.splitlines()
    assert words in sentence and Path("out/summary.csv").read_text() == "mine"


@pytest.mark.parametrize("mode", ["offline", "replay"])
def test_turns_have_their_recordings_names_and_are_scored(corpus, mode):
    Path("corpus").mkdir()
    true = sample.MEETING.turns.read_text()
    for name in "a b", "c", "d":
        soundfile.write(f"corpus/{name}.wav", *soundfile.read(sample.MEETING.mixture, 6 * 16000))
    Path("corpus/a b.rttm").write_text(true)
    Path("corpus/all.rttm").write_text(true + re.sub(r"SPEAKER \S+", "SPEAKER c", true))
    Path("corpus/list.csv").write_text(
        f"input,turns,turn,references\na b.wav,12,3\nc.wav,all.rttm,,{sample.MEETING.references}\nd.wav,all.rttm\n"
    )
    assert batch(f"corpus/list.csv --sources auto --to 5 --mode {mode}") == 0
    rows = summary_rows()
    assert [Path("out", name, "turns.rttm").read_text().split()[1] for name in rows] == ["a%20b", "c", "d"]
    assert float(rows["a b"]["diarization_error"]) == float(rows["c"]["diarization_error"]) < 0.1
    assert float(rows["c"]["diarization_error"]) < float(rows["c"]["diarization_error_no_collar"]) < 0.3
    assert min(float(rows["c"]["turn_sdr_gain"]), float(rows["c"]["speech_gain"])) > 5
    assert rows["d"]["diarization_error"] == "" and "several recordings" in rows["d"]["message"]
    with SourceFolder(Path("out/c"), print) as folder:
        Transcript(Path("notes"), folder.recording).add(Line(0, 1, 1, "Hello"))
    assert json.loads(Path("notes/transcript.json").read_text())[0]["session_id"] == "c"
    assert batch(f"corpus/list.csv --sources auto --to 5 --mode {mode} --overwrite") == 0


def test_a_summary_without_the_newer_columns_is_still_replaced(corpus):
    corpus("a.wav")
    Path("out").mkdir()
    columns = "input,output,status,mode,method,sources,seconds,rtf,sdr,sir,sar,si_sdr,sdr_gain,si_sdr_gain,message"
    Path("out/summary.csv").write_text(columns + "\r\n", "utf-8-sig")
    assert batch() == 0 and statuses() == {"a": "done"}


def test_resuming_notices_other_headings_and_zones_and_keeps_older_runs(corpus):
    corpus("a.wav", "b.wav", original=sample.MEETING.mixture)
    Path("h.csv").write_text("0,10")
    Path("list.csv").write_text("input,heading\ncorpus/a.wav,h.csv\ncorpus/b.wav,A title of the user's own\n")
    line = f"list.csv --sources auto --array {sample.MEETING.array}"
    assert batch(line) == 0
    older = json.loads(Path("out/corpus/b/run.json").read_text())
    for key in "forget_after", "listen_to", "ignore", "heading", "heading_sha256":
        del older[key]
    Path("out/corpus/b/run.json").write_text(json.dumps(older))
    assert batch(line) == 0 and statuses() == {"a": "kept", "b": "kept"}
    assert batch(f"{line} --ignore 0-90") == 1 and "ignore = []" in summary_rows()["b"]["message"]
    Path("h.csv").write_text("0,20")
    assert batch(line) == 1 and statuses() == {"a": "failed", "b": "kept"}
    assert "other headings" in summary_rows()["a"]["message"]
