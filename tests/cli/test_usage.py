"""Help, and one sentence for each mistake."""

import subprocess
import sys

import numpy as np
import pytest

import streamsep
from streamsep import cli, limits
from streamsep.methods import METHODS, load_method
from tests.cli.processes import ROOT


def test_help_and_the_light_commands_import_neither_numba_nor_scipy():
    script = """
import sys
from streamsep import cli
import streamsep.runs.capture
assert cli.run(["--help"]) == 0
for name in cli.COMMANDS:
    assert cli.run([name, "--help"]) == 0
assert cli.run(["listen", "not an endpoint"]) == 2
sys.exit(sorted({"numba", "scipy"} & set(sys.modules)) or None)
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_the_default_stream_does_not_wait_for_the_clustering_to_load(wav, tmp_path):
    script = """
import sys
from streamsep import cli
assert cli.run(sys.argv[1:]) == 0
sys.exit(sorted({"scipy.optimize", "scipy.spatial"} & set(sys.modules)) or None)
"""
    arguments = "replay", wav(), "--speed", "max", "--latency", "32", "--out", tmp_path / "out"
    result = subprocess.run([sys.executable, "-c", script, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_every_command_s_help_has_an_example(name, capsys):
    assert cli.run([name, "--help"]) == 0
    assert f"streamsep {name}" in capsys.readouterr().out.partition("Example")[2]


def test_version(capsys):
    assert cli.run(["--version"]) == 0
    assert capsys.readouterr().out == f"streamsep {streamsep.__version__}\n"


def test_methods_lists_all_and_describes_each_with_its_options(capsys):
    assert cli.run(["methods"]) == 0
    listed = capsys.readouterr().out
    assert listed.count("Least latency") == len(METHODS)
    for name in METHODS:
        assert cli.run(["methods", name]) == 0
        described = capsys.readouterr().out
        assert name in listed and all(option.name in described for option in load_method(name).about.options)


@pytest.mark.parametrize(
    "arguments, named",
    [
        ("reply", "did you mean replay?"),
        ("methods fastmnf2", "did you mean fastmnmf2?"),
        ("replay", "INPUT"),
        ("replay MIX --sorces 2", "--sources"),
        ("replay MIX --sources", "--sources"),
        ("replay MIX --sources two", "whole number"),
        ("replay MIX --sources 0", "from 1 to 32"),
        ("replay MIX --speed 0", "max"),
        ("replay MIX --speed nan", "max"),
        ("replay MIX --duration -1", "duration"),
        ("replay MIX --latency 5", "16"),
        ("replay MIX --fft 1e9", "131072"),
        ("replay MIX --rate 1", "1000"),
        ("replay MIX --method ica", "no method"),
        ("replay MIX --channels 6", "has 4 channels"),
        ("replay MIX --array uma-8", "has 4 channels"),
        ("replay MIX --array line:3:0.05", "3 microphones"),
        ("replay MIX --option x", "NAME=VALUE"),
        ("replay MIX --option colour=red", "no option"),
        ("replay MIX --option rate=8000", "own options"),
        ("replay MIX --raw s16le", "FORMAT:HZ:CHANNELS"),
        ("replay MIX --publish 5555", "not an endpoint"),
        ("replay MIX --record MIX --overwrite", "also an input"),
        ("replay MIX --record OUT/raw.flac", "WAV"),
        ("replay MIX --out OUT --record OUT/source_1.wav", "Two outputs"),
        ("replay MIX --out MIX", "not a folder"),
        ("replay MIX --out OUT --load-model MIX", "model"),
        ("replay OUT/missing.wav", "missing.wav"),
        ("replay / --out OUT", "folder"),
        ("offline MIX", "--out"),
        ("offline MIX --out OUT --latency 32", "--latency"),
    ],
)
def test_a_mistake_gets_one_sentence_and_leaves_nothing_behind(wav, refused, tmp_path, arguments, named):
    words = [word.replace("MIX", str(wav())).replace("OUT", str(tmp_path / "out")) for word in arguments.split()]
    assert named in refused(*words)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", ["replay", "offline"])
def test_mono_empty_and_other_input_is_refused(wav, refused, tmp_path, command):
    out = "--out", tmp_path / "out"
    assert "mono" in refused(command, wav(np.zeros(100)), *out)
    assert "empty" in refused(command, wav(np.zeros((0, 2))), *out)
    assert "not readable audio" in refused(command, ROOT / "pyproject.toml", *out)
    assert str(limits.CHANNELS) in refused(command, wav(np.zeros((10, limits.CHANNELS + 1))), *out)


def test_a_recording_too_long_for_full_batch_is_refused_unread(refused, tmp_path):
    with open(tmp_path / "month.raw", "wb") as file:
        file.truncate(30 * 86400 * 16000 * 8)  # a hole
    assert "replay" in refused("offline", tmp_path / "month.raw", "--raw", "s16le:16000:4", "--out", tmp_path)
    (tmp_path / "month.raw").unlink()
