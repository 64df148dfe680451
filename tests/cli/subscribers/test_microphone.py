"""`listen --microphone`, recorded through real sound servers."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from streamsep.wire.status import StatusReport
from tests.cli.processes import Streamsep
from tests.virtual_array import needs_pulseaudio
from tests.wire.peers import publisher
from tools.rigs.sound_servers import SERVERS, Recorder, find_in, has_pipewire, pactl, probe_sound, sources_of, wait_for

pytestmark = needs_pulseaudio
NAME, SOURCE = "Réunion 2", "R_union_2"
AUDIO = np.column_stack([probe_sound(8000, seed) for seed in (0, 1)])


@pytest.fixture(params=SERVERS)
def server(request):
    if request.param == "PipeWire" and not has_pipewire() and not os.environ.get("CI"):
        pytest.skip("PipeWire is not installed")
    with SERVERS[request.param]() as environment:
        yield environment


def listening(endpoint, server, *options):
    return Streamsep("listen", endpoint, "--microphone", NAME, *options, env=server)


def leftovers(server):
    return [
        *Path(server["XDG_RUNTIME_DIR"]).glob("streamsep-*"),
        *(each for each in sources_of(server) if each == SOURCE),
    ]


@pytest.mark.parametrize(("options", "rate"), [((), 16000), (("--source", 2), 48000)])
def test_it_carries_what_was_published_and_goes_away(server, options, rate):
    with publisher(rate=rate) as out, listening(out.endpoint, server, *options) as process:
        out.wait_for_subscribers(1)
        out.status(StatusReport(max_sources=8))
        process.line_with("is ready" if rate == 16000 else "made anew")
        assert f"Description: {NAME}\n" in pactl(server | {"LC_ALL": "C.UTF-8"}, "list", "sources")
        with Recorder(server, SOURCE, rate) as recorder:
            wait_for(lambda: len(recorder.samples) > rate / 4)  # silence, before anybody has spoken
            out.audio(AUDIO, 123_456, 0.0)
            out.close()
            process.finish()
    is_resampled = "PIPEWIRE_RUNTIME_DIR" in server and rate != 48000
    assert find_in(recorder.samples, AUDIO[:, 1] if options else AUDIO.sum(1))[1] < (-30 if is_resampled else -100)
    assert not leftovers(server)


def test_one_that_a_crash_left_is_replaced_but_one_in_use_is_not(server):
    with publisher() as out:
        with listening(out.endpoint, server) as crashed:
            crashed.line_with("is ready")
        assert SOURCE in sources_of(server)
        with listening(out.endpoint, server) as process:
            process.line_with("is ready")
            with listening(out.endpoint, server) as rival:
                rival.finish(2)
            assert "Another listen" in rival.lines[0] and len(leftovers(server)) == 2
            process.send_signal(signal.SIGTERM)
            process.finish()
    assert not leftovers(server)


def test_a_microphone_that_the_server_has_lost_is_reported():
    with SERVERS["PulseAudio"]() as server, publisher() as out, listening(out.endpoint, server) as process:
        process.line_with("is ready")
        pactl(server, "unload-module", "module-pipe-source")
        process.finish(2)
        assert "no longer has the microphone" in process.lines[-1] and not leftovers(server)


def test_refusals(refused, monkeypatch, tmp_path):
    with SERVERS["PulseAudio"]() as server:
        monkeypatch.setenv("PULSE_SERVER", server["PULSE_SERVER"])
        assert "has a source called" in refused("listen", "--microphone", "array.monitor")
    assert "needs PulseAudio, or PipeWire" in refused("listen", "--microphone", "Talkers")
    for name in "", "a' rate='8000", 'a"', "7", "a\nb":
        assert "cannot name a microphone" in refused("listen", "--microphone", name)
    assert "applies to --microphone" in refused("listen", "--source", 1)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "pulseaudio-utils" in refused("listen", "--microphone", "Talkers")
    for system, cable in ("darwin", "BlackHole"), ("win32", "VB-CABLE"):
        monkeypatch.setattr("streamsep.outputs.playback.sound_server.sys", type(sys)("sys"))
        monkeypatch.setattr("streamsep.outputs.playback.sound_server.sys.platform", system, raising=False)
        assert cable in refused("listen", "--microphone", "Talkers")
