"""--voices, --voice-model and --people, on their way to the settings."""

import json
import shutil
import sys

import numpy as np
import pytest
import soundfile

import streamsep
from streamsep import UsageError, cli, sample
from streamsep.batch.corpus import plan_jobs
from streamsep.batch.job import run_job
from streamsep.configure import configure
from streamsep.evaluation.assessment import Span
from streamsep.outputs.receipts import digest
from streamsep.runs.request import Request
from streamsep.voices.model import load_voice_model
from streamsep.voices.people import Enrolled, write_people
from tests.voices.networks import RATE, statistics_network

MIXTURE = soundfile.read(sample.MEETING.mixture, frames=3 * RATE)[0]


@pytest.fixture
def people(tmp_path, network):
    model = load_voice_model(str(shutil.copy(network, tmp_path)))
    write_people(tmp_path / "people.json", model, [Enrolled("Ada", model.embed(MIXTURE[:, 0], RATE)[None], np.ones(1))])
    return tmp_path / "people.json"


def test_people_imply_voices_and_their_own_model(people):
    settings = configure(4, RATE, "auto", streaming=True, people=people)
    assert (settings.voices, settings.voice_model) == (True, str(people.with_name("small.onnx")))
    assert str(people.parent) not in json.dumps(settings.to_json())  # which goes into saved models


def test_a_config_files_paths_count_from_it_and_reach_run_json(people, wav, tmp_path):
    (config := tmp_path / "room.toml").write_text('sources="auto"\nvoice-model="small.onnx"\npeople="people.json"')
    assert cli.run(["offline", str(wav(MIXTURE)), "--config", str(config), "--out", str(tmp_path / "out")]) == 0
    summary, model = json.loads((tmp_path / "out/run.json").read_text()), tmp_path / "small.onnx"
    assert [summary[key] for key in ("voices", "voice_model", "people")] == [True, str(model), str(people)]
    assert (summary["voice_model_sha256"], summary["people_sha256"]) == (digest(model), digest(people))


@pytest.mark.parametrize("command", ["replay", "offline", "batch"])
@pytest.mark.parametrize("flag", [["--voices"], ["--voice-model", "a.onnx"], ["--people", "people.json"]])
def test_the_flags_need_talkers_and_the_extra(refused, wav, tmp_path, monkeypatch, command, flag):
    recording = wav(MIXTURE)
    arguments = command, tmp_path if command == "batch" else recording, *flag, "--out", tmp_path / "out"
    assert f"{flag[0]} is for talkers" in refused(*arguments, "--sources", 2)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    assert "`pip install onnxruntime kaldi-native-fbank huggingface_hub`" in refused(*arguments, "--sources", "auto")
    assert "pip install" in refused("enrol", "Ada", recording, "--people", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("keywords", [{"voices": True}, {"voice_model": "a.onnx"}, {"people": "people.json"}])
def test_python_has_the_keywords(keywords):
    for function, first in (streamsep.Separator, 4), (streamsep.separate, MIXTURE), (streamsep.analyze, MIXTURE):
        with pytest.raises(UsageError, match="is for talkers"):
            function(first, RATE, 2, **keywords)


@pytest.mark.parametrize("name", ["people.json", "small.onnx"])
def test_no_output_replaces_the_people_or_their_model(refused, wav, people, name):
    options = "--sources", "auto", "--people", people, "--out", people.with_name("out"), "--overwrite"
    assert "also an input" in refused("replay", wav(MIXTURE), *options, "--save-model", people.with_name(name))


def test_batch_resumes_only_with_the_same_voices(wav, people, tmp_path):
    (tmp_path / "in").mkdir()
    wav(MIXTURE, name="in/a.wav")

    def batch(**flags):
        (job,) = plan_jobs(
            tmp_path / "in", tmp_path / "out", Request(sources="auto", **flags), "offline", Span(0, None)
        )
        outcome = run_job(job)
        return f"{outcome.status}: {outcome.message}"

    assert "done:" in batch(people=people)
    assert "kept:" in batch(people=shutil.copy(people, tmp_path / "copy.json"))
    assert "other people" in batch(voice_model=str(tmp_path / "small.onnx"))
    summary = json.loads((path := tmp_path / "out/a/run.json").read_text())
    path.write_text(
        json.dumps({key: value for key, value in summary.items() if not key.startswith(("voice", "people"))})
    )
    assert "kept:" in batch()  # an earlier release's
    assert "voice model" in batch(voice_model=str(statistics_network(tmp_path / "other.onnx")))
