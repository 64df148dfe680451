"""Private sound servers, and a program that records from one: for the virtual microphone's tests and benchmark.

PipeWire needs the Debian packages pipewire, pipewire-pulse, wireplumber and dbus-daemon.
"""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Thread

import numpy as np
from scipy.signal import correlate, firwin

from tools.rigs.virtual_array import VirtualArray

Environment = dict[str, str]
_PATIENCE_SECONDS = 60
_EDGE = 100  # samples, in which a circular shift errs
_PIPEWIRE = "pipewire", "wireplumber", "pipewire-pulse"


def has_pipewire() -> bool:
    return all(map(shutil.which, (*_PIPEWIRE, "dbus-daemon")))


@contextmanager
def pulseaudio() -> Iterator[Environment]:
    with VirtualArray(2) as array, tempfile.TemporaryDirectory() as folder:
        yield array.environment | {"XDG_RUNTIME_DIR": folder}


@contextmanager
def pipewire() -> Iterator[Environment]:
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        bus = f"unix:path={folder}/bus"
        environment = os.environ | dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), folder)
        environment |= dict.fromkeys(("DBUS_SESSION_BUS_ADDRESS", "DBUS_SYSTEM_BUS_ADDRESS"), bus)
        environment |= {"PULSE_SERVER": f"unix:{folder}/pulse/native", "PIPEWIRE_RUNTIME_DIR": folder}
        commands = ["dbus-daemon", "--session", f"--address={bus}"], *([name] for name in _PIPEWIRE)
        for command, socket in zip(commands, ("bus", "pipewire-0", "bus", "pulse/native"), strict=True):
            quiet = subprocess.DEVNULL
            stack.callback(stack.enter_context(subprocess.Popen(command, env=environment, stderr=quiet)).kill)
            wait_for(Path(folder, socket).exists)
        wait_for(lambda: sources_of(environment))  # the session manager's dummy output
        yield environment


SERVERS = {"PulseAudio": pulseaudio, "PipeWire": pipewire}


def wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("The sound server did not get there.")
        time.sleep(0.05)


def pactl(environment: Environment, *arguments: str) -> str:
    return subprocess.run(["pactl", *arguments], env=environment, capture_output=True, text=True).stdout


def sources_of(environment: Environment) -> list[str]:
    return [line.split("\t")[1] for line in pactl(environment, "list", "short", "sources").splitlines()]


def probe_sound(samples: int, seed: int = 0) -> np.ndarray:
    """Noise without the top of the band, which PipeWire's resampler cuts."""
    noise = np.random.default_rng(seed).normal(0, 0.1, samples)
    return np.convolve(noise, firwin(63, 0.6), "same").astype(np.float32)


def find_in(recorded: np.ndarray, sound: np.ndarray) -> tuple[int, float]:
    """Where a sound begins in a recording, and the error there in dB. Only a delay is forgiven, to 1/48 of a sample."""
    first, inner = int(correlate(recorded, sound, "valid").argmax()), slice(_EDGE, -_EDGE)
    spectrum, turns = np.fft.rfft(recorded[first : first + len(sound)]), 2j * np.pi * np.fft.rfftfreq(len(sound))
    shifted = np.fft.irfft(spectrum * np.exp(np.outer(np.linspace(-0.5, 0.5, 49), turns)), len(sound))
    return first, float(10 * np.log10(np.var((shifted - sound)[:, inner], 1).min() / sound.var() + 1e-20))


class Recorder:
    """`parec`, as any program would record. It notes the Unix time at which each piece came."""

    def __init__(self, environment: Environment, source: str, rate: int = 16000) -> None:
        form = "--format=float32le", f"--rate={rate}", "--channels=1", "--latency-msec=10"
        self._process = subprocess.Popen(["parec", "-d", source, *form], stdout=subprocess.PIPE, env=environment)
        self._data, self._arrivals = bytearray(), list[tuple[int, float]]()
        self._thread = Thread(target=self._read)
        self._thread.start()

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._thread.join()
        self._process.communicate()

    @property
    def samples(self) -> np.ndarray:
        data = bytes(self._data)
        return np.frombuffer(data, "<f4", len(data) // 4)

    def arrival_of(self, sample: int) -> float:
        return next(at for count, at in self._arrivals if count > 4 * sample)

    def _read(self) -> None:
        assert self._process.stdout
        while piece := os.read(self._process.stdout.fileno(), 2**16):
            self._data += piece
            self._arrivals.append((len(self._data), time.time()))
