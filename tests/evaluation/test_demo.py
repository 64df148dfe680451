import math
import re
import signal
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
import soundfile

from streamsep import UsageError, cli, sample
from streamsep.evaluation import metrics
from streamsep.evaluation.demo import choose_folder, repeat_sample, run_demo
from streamsep.outputs.view import View
from streamsep.runs.replay import run_replay
from streamsep.runs.stop import Stop
from streamsep.wire.endpoints import ANY_LOCAL_PORT
from tests.signals import stream

BASE_INSTALL_WITHOUT_BROWSER = """
import sys, webbrowser
sys.modules.update(dict.fromkeys(["sounddevice", "matplotlib", "pyroomacoustics", "distributed", "torch"]))
webbrowser.open = lambda url: print("Opened", url, flush=True)
from streamsep.cli import main
main()
"""


@pytest.fixture
def unpaced(monkeypatch):
    monkeypatch.setattr(
        "streamsep.evaluation.demo.run_replay",
        lambda paths, request, _, *rest: run_replay(paths, request, math.inf, *rest),
    )


def sources_in(folder):
    return np.column_stack([soundfile.read(folder / f"source_{n}.wav", dtype="float32")[0] for n in (1, 2)])


def test_the_sample_is_small_and_its_references_sum_to_the_mixture():
    assert sum(path.stat().st_size for path in sample.FOLDER.glob("*.*")) < 3e6
    mixture, references = soundfile.read(sample.MIXTURE)[0], soundfile.read(sample.REFERENCES)[0]
    assert (mixture.shape, references.shape) == ((240000, 4), (240000, 2))
    assert np.std(mixture[:, 0] - references.sum(1)) < 0.02 * mixture.std()


def test_demo_prints_the_gain_of_its_files_and_the_monitor_stays_until_ctrl_c(tmp_path):
    command = [sys.executable, "-c", BASE_INSTALL_WITHOUT_BROWSER, "demo", "--monitor", "--out", tmp_path]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], **options) as demo:
        try:
            printed = ""
            while printed.count("Publishing on") < 2:
                printed += demo.stdout.readline() or pytest.fail(printed)
            with build_opener(ProxyHandler({})).open(re.search(r"Opened (\S+/)", printed)[1], timeout=60) as page:
                assert b"streamsep" in page.read()
            demo.send_signal(signal.SIGINT)
            assert "Traceback" not in demo.communicate(timeout=60)[0]
        finally:
            demo.kill()
    assert demo.returncode == 0
    mixture, references = soundfile.read(tmp_path / "mix.wav")[0], soundfile.read(sample.REFERENCES)[0]
    scores = metrics.score(references[80000:], sources_in(tmp_path)[80000:], mixture[80000:, 0])
    assert f"SDR gain: {metrics.means(scores)['sdr_gain']:.1f} dB" in printed


def test_the_subscriber_gets_the_whole_separation_and_only_a_demos_own_files_are_replaced(
    tmp_path, monkeypatch, unpaced
):
    monkeypatch.chdir(tmp_path)
    folder = choose_folder(None, False)
    run_demo(folder, View(), Stop())
    mixture, references = soundfile.read(sample.MIXTURE)[0], soundfile.read(sample.REFERENCES)[0]
    np.testing.assert_array_equal(sources_in(folder), stream(mixture, array=sample.ARRAY))
    assert all(
        each.sdr_gain > 6 for each in metrics.score(references[80000:], sources_in(folder)[80000:], mixture[80000:, 0])
    )

    (folder / "notes.txt").write_text("mine")
    assert choose_folder(None, False) == choose_folder(folder, False) == folder == Path("streamsep-demo")
    for name in ("source_3.wav", "mix.wav"):
        (folder / name).write_text("mine")
        assert choose_folder(None, False) == Path("streamsep-demo-2")
        with pytest.raises(UsageError, match=rf"{name} exists already.*--overwrite"):
            choose_folder(folder, False)
        assert choose_folder(folder, True) == folder


def test_the_meeting_demo_finds_three_talkers_and_takes_the_other_demos_place(tmp_path, capsys, unpaced):
    assert sum(path.stat().st_size for path in sample.MEETING.files) < 3e6
    run_demo(tmp_path, View(), Stop())
    assert cli.run(["demo", "--meeting", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "Found 3 talkers" in printed and printed.count(" s   source_") == 7
    assert float(re.search(r"SDR gain: ([\d.]+) dB", printed)[1]) > 12
    row = re.search(
        r"The demo, synthesised, live \| 1 of 1 (.*)", (Path(__file__).parents[2] / "README.md").read_text()
    )
    gains = [
        float(re.search(rf"{name}: ([\d.]+) dB", printed)[1]) for name in ("Speech gain", "SDR gain", "Turn SDR gain")
    ]
    assert gains == pytest.approx(list(map(float, re.findall(r"([\d.]+) dB", row[1]))), abs=0.3)
    assert float(re.search(r"error rate: (\d\.\d+)", printed)[1]) < 0.05
    assert not (tmp_path / "mix.wav").exists() and choose_folder(tmp_path, False) == tmp_path


def test_ctrl_c_between_two_repeats_is_an_ordinary_end():
    class PressingCtrlC(View):
        def say(self, sentence):
            signal.raise_signal(signal.SIGINT)

    with Stop(is_running=False).on_signals() as stop:
        try:
            repeat_sample(ANY_LOCAL_PORT, PressingCtrlC(), stop)
        except KeyboardInterrupt:
            pytest.fail("it was interrupted")
    assert stop.requested


def test_the_sample_itself_is_never_replaced():
    with pytest.raises(UsageError, match="also an input"):
        choose_folder(sample.FOLDER, True)


def test_a_demo_that_is_stopped_writes_nothing(tmp_path):
    stop = Stop()
    stop.request()
    run_demo(tmp_path / "demo", View(), stop)
    assert not (tmp_path / "demo").exists()
