"""The example unit: systemd checks it, and its commands run on a virtual array as systemd would run them."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from configparser import ConfigParser
from pathlib import Path

import pytest

from streamsep.wire.endpoints import ANY_LOCAL_PORT
from tests import meeting
from tests.cli.processes import ROOT, Streamsep, subscribed
from tests.virtual_array import VirtualArray, needs_pulseaudio

UNIT = (ROOT / "tools/examples/streamsep.service").read_text()


@pytest.mark.skipif(not shutil.which("systemd-analyze") and not os.environ.get("CI"), reason="needs systemd")
def test_systemd_finds_no_fault_in_it(tmp_path):
    unit = tmp_path / "streamsep.service"
    unit.write_text(UNIT.replace("/opt/streamsep/bin", str(Path(sys.executable).parent)))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0 and "streamsep" not in done.stderr, done.stderr


@needs_pulseaudio
def test_its_commands_publish_a_talker_and_stop_cleanly(tmp_path):
    unit, config = ConfigParser(), tmp_path / "streamsep.toml"
    unit.read_string(UNIT.replace("/etc/streamsep.toml", shlex.quote(str(config))))
    prepare, live = (shlex.split(unit["Service"][key])[1:] for key in ("ExecStartPre", "ExecStart"))
    config.write_text(f'device = "pulse"\nchannels = 4\nsources = "auto"\npublish = "{ANY_LOCAL_PORT}"\n')
    with VirtualArray() as array:
        bare = {name: value for name, value in array.environment.items() if name.startswith(("PULSE_", "PATH"))}
        bare["CACHE_DIRECTORY"] = str(tmp_path)
        with Streamsep(*prepare, env=bare, stdin=subprocess.DEVNULL) as process:
            process.finish()
        with Streamsep(*live, env=bare, stdin=subprocess.DEVNULL) as process, subscribed(process.endpoint) as received:
            received.wait_for("status/")
            array.play(meeting.MIX)
            received.wait_for("audio/1/")
            process.send_signal(signal.SIGTERM)
            process.finish()
            received.wait_for("end/")
    assert "Compiling" not in "".join(process.lines)


@needs_pulseaudio
def test_a_restart_after_a_crash_records_again_and_erases_nothing(tmp_path):
    unit, config = ConfigParser(), tmp_path / "streamsep.toml"
    unit.read_string(UNIT.replace("/etc/streamsep.toml", shlex.quote(str(config))))
    scene = f'device = "pulse"\nchannels = 4\nsources = "auto"\npublish = "{ANY_LOCAL_PORT}"\n'
    config.write_text(scene + 'out = "kept"\nrecord = "kept/raw.wav"\noverwrite = true\n')
    recordings = []
    with VirtualArray() as array:
        for ending in signal.SIGKILL, signal.SIGTERM:
            command = shlex.split(unit["Service"]["ExecStart"])[1:]
            with Streamsep(*command, env=array.environment) as process, subscribed(process.endpoint) as received:
                received.wait_for("speech/")
                process.send_signal(ending)
                process.wait()
            recordings.append({path: path.read_bytes() for path in tmp_path.glob("kept/*/*.wav")})
    assert recordings[0] and recordings[0].items() < recordings[1].items()
    assert len(list(tmp_path.glob("kept/*/raw.wav"))) == 2 and "StateDirectory" in unit["Service"]
