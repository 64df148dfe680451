"""Other recorders, other programs' files, and outputs that are in each other's way."""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from math import inf

import numpy as np
import pytest
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import streamsep
from streamsep import UsageError, cli, sample
from streamsep.configure import configure
from streamsep.geometry import load_array
from streamsep.outputs.folder import SourceFiles
from streamsep.runs.compiling import BackgroundCompiler
from streamsep.runs.replay import run_replay
from streamsep.runs.request import Request
from streamsep.simd import cache
from tests.cli.processes import PATIENCE, ROOT
from tests.inputs.encoding import ffmpeg, needs_ffmpeg
from tests.inputs.test_alignment import recorders
from tests.signals import gain_db, mixture
from tests.wire.peers import until
from tools.rigs.damaged_files import DAMAGED, command_for

MIX, REFERENCES = (soundfile.read(path)[0] for path in (sample.MIXTURE, sample.REFERENCES))
LATE = np.s_[80000:]
COMMANDS = {
    "offline": ["offline", "--iterations", 20],
    "replay": ["replay", "--speed", "max"],
    "auto": ["offline", "--sources", "auto"],
}


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_two_recorders_separate_as_one_array(separated, tmp_path, command):
    clean = gain_db(separated(*command, sample.MIXTURE)[1][LATE], REFERENCES[LATE], MIX[LATE])
    summary, y = separated(*command, *recorders(tmp_path, 0.05, 60), "--align")
    assert len(y) == len(MIX) and summary["align"] is True
    assert ["that is corrected" in sentence for sentence in summary["warnings"]] == [True]
    assert gain_db(y[LATE], REFERENCES[LATE], MIX[LATE]) > clean - 2.5


def test_a_batch_aligns_and_remembers_that_it_did(tmp_path, capsys):
    recorders(tmp_path, 0.05, 0)
    (tmp_path / "list.csv").write_text("input,input\na.wav,b.wav\nTotal,2\n")
    command = ["batch", str(tmp_path / "list.csv"), "--out", str(tmp_path / "out"), "--iterations", "1", "--jobs", "1"]
    assert cli.run([*command, "--align"]) == 0
    assert "that is corrected" in capsys.readouterr().err
    assert cli.run(command) == 1
    assert "align = true" in capsys.readouterr().err


def test_the_reference_is_numbered_as_the_input_is(wav, separated, refused):
    x = mixture(4, seconds=2)[0]
    summary, y = separated("offline", wav(np.c_[x[:, 0], x]), "--channels", "1-4", "--reference", 3, "--iterations", 1)
    np.testing.assert_allclose(y.sum(1), x[:, 2], atol=1e-4)
    assert (summary["reference"], summary["reference_channels"]) == (3, [3, 3])
    assert "no microphone" in refused("replay", wav(), "--channels", "1-3", "--reference", 0)


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_a_nan_is_mended_before_it_is_resampled(wav, separated, command):
    x = MIX[:64000].repeat(2, 0)
    x[100_000, 0] = 0
    expected = separated(*command, wav(x, 32000), "--rate", 16000)[1]
    x[100_000, 0] = np.nan
    summary, y = separated(*command, wav(x, 32000), "--rate", 16000)
    np.testing.assert_array_equal(y, expected)
    assert [sentence[:17] for sentence in summary["warnings"]] == ["Channel 0 has NaN"]


@needs_ffmpeg
def test_a_videos_turns_have_its_times_and_nothing_is_copied(wav, separated, tmp_path, monkeypatch):
    x = MIX[:96000]
    expected = separated("offline", wav(np.pad(x, ((48000, 0), (0, 0)))), "--sources", "auto")[1]
    turns = (tmp_path / "out/turns.rttm").read_text()
    inputs = "-f lavfi -i color=s=32x32:d=9 -itsoffset 3", (x[:, :2], 16000), "-itsoffset 3", (x[:, 2:], 16000)
    video = ffmpeg(tmp_path / "a.mkv", *inputs, "-map 0 -map 1 -map 2 -c:a wavpack -c:v mpeg4")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    monkeypatch.delattr(tempfile, "TemporaryFile")
    summary, y = separated("offline", video, "--sources", "auto")
    np.testing.assert_array_equal(y, expected)
    assert turns and (tmp_path / "out/turns.rttm").read_text() == turns
    assert "has 2 audio tracks" in summary["warnings"][0]


@needs_ffmpeg
def test_a_low_passed_channel_is_left_out_and_the_others_keep_their_places(separated, tmp_path):
    x = np.c_[MIX[:32000, 0], MIX[:32000], MIX[:32000, 0]]
    path, positions = ffmpeg(tmp_path / "a.m4a", (x, 16000)), load_array("respeaker-usb").positions
    options = "--array", "respeaker-usb", "--method", "delay-sum"
    summary = separated("offline", path, *options, "--reference", 4)[0]
    assert (summary["input_channels"], summary["reference"]) == ([1, 2, 4], 4)
    np.testing.assert_allclose(summary["array"], positions[[0, 1, 3]])
    assert summary["warnings"][0].startswith("Channel 3 holds only bass") and "left out" in summary["warnings"][0]

    record = tmp_path / "raw.wav"
    summary = separated("replay", path, *options, "--channels", "4,3,2,1", "--speed", "max", "--record", record)[0]
    assert summary["input_channels"] == [4, 2, 1] and soundfile.info(record).channels == 4
    np.testing.assert_allclose(summary["array"], positions[[0, 2, 3]])


def test_a_files_name_cannot_steer_the_terminal(wav, refused, separated, capsys, tmp_path):
    name = "a\x1b]0;title\x07\x9b2J.wav"
    assert "a?]0;title??2J.wav" in refused("offline", name, "--out", tmp_path / "out")
    separated("offline", wav(), wav(np.ones(10), name=name), "--channels", 4, "--iterations", 1)
    assert "a?]0;title??2J.wav is shorter" in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["--save-model", "--record"])
@pytest.mark.parametrize(
    ("name", "message"), [("out", "folder of another output"), ("array", "also an input"), ("config", "also an input")]
)
def test_an_output_takes_the_place_of_nothing_that_the_run_needs(
    wav, refused, tmp_path, monkeypatch, flag, name, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "array").write_bytes(sample.ARRAY.read_bytes())
    (tmp_path / "config").write_text("sources = 2")
    assert message in refused(
        "replay", wav(), "--out", "out", "--array", "array", "--config", "config", "--overwrite", flag, name
    )
    assert not (tmp_path / "out").exists()


def test_a_file_that_appears_during_the_run_is_kept_and_so_is_the_model(wav, tmp_path):
    request = Request(publish="tcp://127.0.0.1:*", save_model=tmp_path / "room.npz")
    run_replay([wav()], request, inf, on_publishing=lambda _: request.save_model.write_text("mine"))
    assert request.save_model.read_text() == "mine"
    streamsep.Separator(4, 16000).load_model(tmp_path / "room-2.npz")


def test_a_full_disk_does_not_cost_the_model(wav, tmp_path, monkeypatch):
    def write(_files, _audio, start):
        if start > 16000:
            raise UsageError("The disk is full.")

    monkeypatch.setattr(SourceFiles, "write", write)
    with pytest.raises(UsageError, match="disk is full"):
        run_replay([wav()], Request(out=tmp_path / "out", save_model=tmp_path / "room.npz"), inf)
    with np.load(tmp_path / "room.npz") as model:
        assert json.loads(str(model["header"]))["heard"] > 1


def test_a_config_file_may_hold_pasted_spaces_and_curly_quotes_are_named(wav, separated, refused, tmp_path):
    (tmp_path / "a.toml").write_text('seed\xa0=\xa07\niterations = 1\nmethod\u202f= "auxiva"\xa0\n', "utf-8")
    assert separated("offline", wav(), "--config", tmp_path / "a.toml")[0]["seed"] == 7
    (tmp_path / "a.toml").write_text("method = \u201cauxiva\u201d", "utf-8")
    assert "curly quotes" in refused("offline", wav(), "--config", tmp_path / "a.toml")


@pytest.mark.parametrize("name", DAMAGED)
def test_a_damaged_text_file_is_refused_in_one_short_sentence(name, tmp_path, refused, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text(DAMAGED[name]())
    sentence = refused(*command_for(name, name))
    assert name in sentence and len(sentence) < 600


PIECES = st.sampled_from(
    [
        *"[]{}=,.\"'#\n\t \xa0\\0",
        "sources",
        "input",
        "channels",
        "options",
        "a.wav",
        "1e999",
        "true",
        "array",
        "1979-05-27",
        "reference",
    ]
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["config-a.toml", "manifest-a.csv"]),
    st.sampled_from(["", "sources = ", "input,sources\n", "[options]\n"]),
    st.lists(PIECES, max_size=12),
)
def test_any_config_file_or_manifest_is_read_or_refused(tmp_path, monkeypatch, refused, name, start, pieces):
    def run_jobs(jobs, *_):
        raise UsageError(f"It has {len(jobs)} recordings.")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamsep.batch.corpus.run_jobs", run_jobs)
    (tmp_path / name).write_text(start + "".join(pieces), "utf-8")
    assert cli.run(command_for(name, name)) == 2  # if not for the file, then for the recording, which is absent


def command_line(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "streamsep", *map(str, arguments)],
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=250,
        **options,
    )


def test_a_recording_too_long_for_ulimit_is_refused_before_it_is_read(tmp_path):
    with soundfile.SoundFile(tmp_path / "long.wav", "w", 16000, 4, "PCM_16") as file:
        file.seek(16000 * 3600)
        file.write(np.ones((1, 4)))
    done = command_line(
        "offline",
        tmp_path / "long.wav",
        "--out",
        tmp_path / "out",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30,) * 2),
    )
    assert done.returncode == 2 and "over the limit of" in done.stderr


def test_after_prepare_nothing_compiles_even_if_a_microphone_fails(wav, tmp_path):
    options, environment = (
        ["--method", "delay-sum", "--array", "line:3:0.1"],
        os.environ | {cache.VARIABLE: str(tmp_path / "kernels")},
    )
    done = command_line("prepare", *options, env=environment)
    assert str(tmp_path / "kernels") in done.stdout and "Compiling" in done.stderr
    prepared = sorted((tmp_path / "kernels").rglob("*"))
    for command in ["offline"], ["replay", "--speed", "max", "--latency", 32]:
        done = command_line(
            *command, wav(MIX[:48000, :3] * [1, 0, 1]), *options, "--out", tmp_path / command[0], env=environment
        )
        assert done.returncode == 0 and "Channel 1 is dead" in done.stderr and "Compiling" not in done.stderr
    assert sorted((tmp_path / "kernels").rglob("*")) == prepared


def test_the_background_compiler_fills_the_cache(tmp_path, monkeypatch):
    if (usual := cache.folders()[0]).exists():  # so that only the method's own kernels are left to compile
        shutil.copytree(usual, tmp_path / "streamsep", ignore=shutil.ignore_patterns("*beamformers*", "*.partial"))
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    compiler, wanted = BackgroundCompiler(), configure(2, 16000, 2, "delay-sum", streaming=True, array="line:2:0.1")
    try:
        assert not compiler.is_compiled(wanted)
        until(lambda: compiler.is_compiled(wanted), PATIENCE)
    finally:
        compiler.close()
    assert list(tmp_path.rglob("*beamformers*.nbc"))


def test_a_file_on_standard_input_is_read_twice_like_a_pipe(separated, tmp_path, monkeypatch):
    soundfile.write(tmp_path / "a.flac", MIX[:64000], 16000)
    expected = separated("offline", tmp_path / "a.flac", "--sources", "auto")[1]
    with open(tmp_path / "a.flac") as file:
        monkeypatch.setattr(sys, "stdin", file)
        np.testing.assert_array_equal(separated("offline", "-", "--sources", "auto")[1], expected)
