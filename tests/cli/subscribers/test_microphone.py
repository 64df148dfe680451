"""`listen --microphone`, recorded through real sound servers."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from streamsep.wire.status import StatusReport
from tests.cli.processes import PATIENCE, Streamsep
from tests.virtual_array import needs_pulseaudio
from tests.wire.peers import publisher
from tools.rigs.microphone_calls import ENDINGS, call, microphone_rate
from tools.rigs.sound_servers import (
    SERVERS,
    STEADY_LATENCY_MS,
    Recorder,
    find_in,
    is_installed,
    pactl,
    probe_sound,
    sources_of,
    wait_for,
)

pytestmark = needs_pulseaudio
NAME, SOURCE = "Réunion 2", "R_union_2"
AUDIO = np.column_stack([probe_sound(8000, seed) for seed in (0, 1)])
ERROR_DB = {"PulseAudio": -100, "PipeWire": -30, "PipeWire-backport": -12}  # unchanged, resampled, at a bent rate


@pytest.fixture(params=SERVERS)
def kind(request):
    if not is_installed(request.param) and not os.environ.get("CI"):
        pytest.skip(f"{request.param} is not installed")
    return request.param


@pytest.fixture
def priority():
    """A desktop runs its sound server in real time. Here a compiler beside it would cut holes in the sound."""
    usual = os.getpriority(os.PRIO_PROCESS, 0)
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, -15)  # what this thread starts inherits it
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
    yield
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    os.setpriority(os.PRIO_PROCESS, 0, usual)


@pytest.fixture
def server(kind, priority):
    with SERVERS[kind]() as running:
        yield running
        assert running.is_alive()


only_pulseaudio = pytest.mark.parametrize("kind", ["PulseAudio"], indirect=True)
only_pipewire = pytest.mark.parametrize("kind", ["PipeWire", "PipeWire-backport"], indirect=True)


def listening(endpoint, server, *options):
    return Streamsep("listen", endpoint, "--microphone", NAME, *options, env=server.environment)


def leftovers(server):
    return [
        *Path(server.environment["XDG_RUNTIME_DIR"]).glob("streamsep-*"),
        *(each for each in sources_of(server.environment) if not each.endswith(".monitor")),
    ]


@pytest.mark.parametrize(("options", "rate"), [((), 16000), (("--source", 2), 48000)])
def test_it_carries_the_sources_and_the_unassigned_speech_or_one_source(server, kind, options, rate):
    unassigned = probe_sound(len(AUDIO), seed=2)
    everything = AUDIO.sum(1) + unassigned
    with publisher(rate=rate) as out, listening(out.endpoint, server, *options) as process:
        out.wait_for_subscribers(1)
        out.status(StatusReport(max_sources=8))
        process.line_with("made anew" if (kind, rate) == ("PulseAudio", 48000) else "is ready")
        assert f"Description: {NAME}\n" in pactl(server.environment | {"LC_ALL": "C.UTF-8"}, "list", "sources")
        with Recorder(server.environment, SOURCE, rate, STEADY_LATENCY_MS) as recorder:
            wait_for(lambda: len(recorder.samples) > rate / 4)  # silence, before anybody has spoken
            out.audio(AUDIO, 123_456, 0.0)
            out.speech(everything, unassigned, 123_456, 0.0)
            out.close()
            process.finish()
    is_exact = (kind, rate) == ("PipeWire", 48000)
    assert find_in(recorder.samples, AUDIO[:, 1] if options else everything)[1] < (-100 if is_exact else ERROR_DB[kind])
    assert not leftovers(server)


def test_no_ending_harms_the_server_or_loses_the_last_words(server, kind):
    for ending, rate in zip(ENDINGS, (16000, 48000, 44100, 16000), strict=True):
        with call(server, rate) as ongoing:
            assert ongoing.end_amid_sound(ending) < ERROR_DB[kind], ending
        assert server.is_alive() and not leftovers(server), ending


def test_the_next_recorder_gets_no_old_sound(server):
    with call(server, 16000) as ongoing:
        assert ongoing.sound_after_pause(2) == 0


@only_pipewire
def test_pipewire_gets_the_rate_of_least_delay_and_a_recording_outlasts_a_change(server, kind):
    with call(server, 16000) as ongoing, ongoing.recording() as recorder:
        assert microphone_rate(server) == 48000
        assert 'node.driver = "false"' in pactl(server.environment, "list", "sources").rpartition("Source #")[2]
        for rate in 44100, 16000:
            ongoing.announce(rate)
        sound = ongoing.say()
        ongoing.send("end/", {})
        assert ongoing.listener.wait(PATIENCE) == 0
    assert find_in(recorder.samples, sound)[1] < ERROR_DB[kind]


def test_one_that_a_crash_left_is_replaced_but_one_in_use_is_not(server):
    with publisher() as out:
        with listening(out.endpoint, server) as crashed:
            crashed.line_with("is ready")
        assert SOURCE in sources_of(server.environment)
        with listening(out.endpoint, server) as process:
            process.line_with("is ready")
            with listening(out.endpoint, server) as rival:
                rival.finish(2)
            assert "Another listen" in rival.lines[0] and len(leftovers(server)) == 2
            process.send_signal(signal.SIGTERM)
            process.finish()
    assert not leftovers(server)


@only_pulseaudio
def test_a_microphone_that_the_server_has_lost_is_reported(server):
    with publisher() as out, listening(out.endpoint, server) as process:
        process.line_with("is ready")
        pactl(server.environment, "unload-module", "module-pipe-source")
        process.finish(2)
        assert "no longer has the microphone" in process.lines[-1] and not leftovers(server)


def test_refusals(refused, monkeypatch, tmp_path):
    with SERVERS["PulseAudio"]() as server:
        monkeypatch.setenv("PULSE_SERVER", server.environment["PULSE_SERVER"])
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
