"""A real capture device without hardware: a private PulseAudio daemon, whose null sink PortAudio records.

with VirtualArray(channels=4) as array:
    live = subprocess.Popen(["streamsep", "live", "--device", array.device, "--channels", "4"], env=array.environment)
    array.play(mixture).wait()

Debian packages: pulseaudio, pulseaudio-utils, libasound2-plugins, libportaudio2.
"""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Self

import numpy as np

# In ALSA's order, so that opening the first 2, 4, 6 or 8 channels remixes nothing.
_POSITIONS = ("front-left", "front-right", "rear-left", "rear-right", "front-center", "lfe", "side-left", "side-right")
_PATIENCE_SECONDS = 60


def is_available() -> bool:
    return all(shutil.which(program) for program in ("pulseaudio", "pacat", "pactl"))


class VirtualArray:
    """What is played into it arrives bit for bit at the PortAudio device `device`, for a process with `environment`."""

    device = "pulse"

    def __init__(self, channels: int = 4, rate: int = 16000) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="array-"))
        self._format = {
            "channels": channels,
            "rate": rate,
            "format": "float32le",
            "channel_map": ",".join(_POSITIONS[:channels]),
        }
        self._processes: list[subprocess.Popen[bytes]] = []
        self.environment = os.environ | {
            "PULSE_SERVER": f"unix:{self._folder}/socket",
            "PULSE_SOURCE": "array.monitor",
            "PULSE_SINK": "array",
            "PULSE_COOKIE": str(self._folder / "cookie"),
        }

    def __enter__(self) -> Self:
        try:
            self.plug()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()
        shutil.rmtree(self._folder)

    def plug(self) -> None:
        """Start the daemon, and wait until it answers."""
        sink = " ".join(f"{name}={value}" for name, value in self._format.items())
        daemon = self._start(
            *("pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--disable-shm=yes", "--use-pid-file=no"),
            # Without norewinds, the sink sleeps for up to 2 s, and takes back audio that the monitor has already had.
            *("-L", f"module-null-sink sink_name=array norewinds=1 {sink}"),
            *("-L", f"module-native-protocol-unix socket={self._folder}/socket auth-anonymous=1"),
        )
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while self._start("pactl", "info").wait():
            if daemon.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError("PulseAudio did not start")
            time.sleep(0.05)

    def unplug(self) -> None:
        """End the daemon and the players."""
        while self._processes:
            process = self._processes.pop(0)
            process.kill()
            process.wait()

    def play(self, samples: np.ndarray) -> subprocess.Popen[bytes]:
        """Start playing (samples, channels). The process ends when all of it has been played."""
        with tempfile.NamedTemporaryFile(dir=self._folder, delete=False) as file:
            file.write(samples.astype("<f4").tobytes())
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in self._format.items()]
        return self._start("pacat", "--playback", "--raw", *flags, file.name)

    def _start(self, *command: str) -> subprocess.Popen[bytes]:
        private = {name: str(self._folder) for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME")}
        quiet = subprocess.DEVNULL
        self._processes.append(subprocess.Popen(command, env=self.environment | private, stdout=quiet, stderr=quiet))
        return self._processes[-1]
