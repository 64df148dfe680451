"""The hidden folder, after a real kill and a write that really fails."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import mkdtemp

import pytest

from streamsep import UsageError, sample
from streamsep.outputs.wav import WavWriter
from streamsep.runs.offline import run_offline
from streamsep.runs.request import Request
from streamsep.transcription import scratch
from streamsep.transcription.scratch import clear_abandoned, scratch_folder
from tests.cli.processes import ROOT

RUN = """
import pathlib, sys
from streamsep.transcription.scratch import DRAFTS, scratch_folder
with scratch_folder(pathlib.Path(sys.argv[1])) as folder:
    (folder / DRAFTS).mkdir()
    for name in "source_1.wav", "speech.wav", "turns.rttm", "7.npy", f"{DRAFTS}/transcript.txt":
        (folder / name).write_text("audio")
    print(folder, flush=True)
    sys.stdin.read()
"""


@contextmanager
def killed_afterwards(out):
    command = sys.executable, "-c", RUN, out
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Path(process.stdout.readline().strip())
        finally:
            process.kill()
            process.wait()


def filled(folder, *names):
    folder.mkdir(exist_ok=True)
    for name in names:
        (folder / name).write_text(name)
    return folder


def test_a_folder_is_cleared_only_once_its_run_is_dead(tmp_path):
    with killed_afterwards(tmp_path) as theirs, scratch_folder(tmp_path) as ours:
        clear_abandoned(tmp_path)
        assert set(tmp_path.iterdir()) == {theirs, ours} and (theirs / "source_1.wav").exists()
    assert list(tmp_path.iterdir()) == [theirs]
    with scratch_folder(tmp_path) as ours:
        assert list(tmp_path.iterdir()) == [ours]
    assert not list(tmp_path.iterdir())


def test_an_earlier_releases_folder_is_cleared_but_nothing_of_the_users(tmp_path):
    left, added_to, rescued = (
        filled(Path(mkdtemp(prefix=".streamsep-", dir=tmp_path)), "source_1.wav", "run.json") for _ in range(3)
    )
    filled(added_to, "notes.txt")
    own = filled(tmp_path / ".streamsep-meetings", "source_1.wav")
    own.chmod(0o755)
    private = filled(Path(mkdtemp(dir=tmp_path)), "source_1.wav")
    (tmp_path / ".streamsep-shortcut").symlink_to(private)
    clear_abandoned(tmp_path, [rescued / "source_1.wav"])
    assert not left.exists() and os.listdir(added_to) == ["notes.txt"] and len(os.listdir(rescued)) == 2
    assert os.listdir(own) == os.listdir(private) == ["source_1.wav"]


def test_a_folder_that_is_cleared_before_it_is_locked_is_made_again(tmp_path, monkeypatch):
    def made_and_cleared(**where):
        monkeypatch.undo()
        folder = mkdtemp(**where)
        clear_abandoned(tmp_path)
        return folder

    monkeypatch.setattr(scratch, "mkdtemp", made_and_cleared)
    with scratch_folder(tmp_path) as folder:
        assert list(tmp_path.iterdir()) == [folder]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_said_to_keep_only_what_it_keeps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UsageError, match="nothing of this attempt is kept"), scratch_folder(Path("out")) as folder:
        (folder / "source_2.wav").symlink_to("/dev/full")
        run_offline([sample.MIXTURE], Request(out=folder, overwrite=True, options={"iterations": 1}))
    assert not os.listdir()
    with pytest.raises(UsageError, match="what was written is kept"), scratch_folder(Path("out")):
        WavWriter(Path("/dev/full"), 16000, overwrite=True)
