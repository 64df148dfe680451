"""Private sound servers, and a program that records from one: for the virtual microphone's tests and benchmark.

PipeWire needs the Debian packages pipewire, pipewire-pulse, wireplumber and dbus-daemon.
`.ci/unpack-pipewire` fetches the newer one in Debian's backports.
"""

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Thread

import numpy as np
from scipy.signal import correlate, firwin, resample

from tools.rigs.virtual_array import VirtualArray

Environment = dict[str, str]
STEADY_LATENCY_MS = 50  # of a recorder. At a call's 10 ms, PipeWire itself drops sound if the machine stalls for 16 ms
_PATIENCE_SECONDS = 60
_PIECE, _STEPS = 64, 48  # samples that share a delay; and its steps within one sample
_PIPEWIRE = "pipewire", "wireplumber", "pipewire-pulse"
_BACKPORT = Path(__file__).parents[2] / "build/pipewire/usr"


@dataclass(frozen=True)
class Server:
    environment: Environment  # for its clients
    daemons: Sequence[subprocess.Popen[bytes]] = ()

    @property
    def name(self) -> str:
        """With its version."""
        info = pactl(self.environment | {"LC_ALL": "C"}, "info")
        pipewire = re.findall(r"PipeWire [\d.]+", info)
        return pipewire[0] if pipewire else "PulseAudio " + re.findall(r"Server Version: (.*)", info)[0]

    def is_alive(self) -> bool:
        return all(daemon.poll() is None for daemon in self.daemons) and bool(pactl(self.environment, "info"))


def is_installed(server: str) -> bool:
    programs = {
        "PulseAudio": ["pulseaudio"],
        "PipeWire": ["dbus-daemon", *_PIPEWIRE],
        "PipeWire-backport": ["dbus-daemon", f"{_BACKPORT}/bin/pipewire"],
    }
    return all(map(shutil.which, programs[server]))


@contextmanager
def pulseaudio() -> Iterator[Server]:
    with VirtualArray(2) as array, tempfile.TemporaryDirectory() as folder:
        pactl(array.environment, "load-module", "module-suspend-on-idle", "timeout=1")  # as on a desktop, but sooner
        yield Server(array.environment | {"XDG_RUNTIME_DIR": folder})


@contextmanager
def pipewire(prefix: Path | None = None) -> Iterator[Server]:
    """The system's, or one that was unpacked. Its clients are the system's in either case."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        bus = f"unix:path={folder}/bus"
        environment = os.environ | dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), folder)
        environment |= dict.fromkeys(("DBUS_SESSION_BUS_ADDRESS", "DBUS_SYSTEM_BUS_ADDRESS"), bus)
        environment |= {"PULSE_SERVER": f"unix:{folder}/pulse/native", "PIPEWIRE_RUNTIME_DIR": folder}
        own, daemons = environment | (_search_paths(prefix) if prefix else {}), []
        commands = ["dbus-daemon", "--session", f"--address={bus}"], *([name] for name in _PIPEWIRE)
        for command, socket in zip(commands, ("bus", "pipewire-0", "bus", "pulse/native"), strict=True):
            daemons.append(stack.enter_context(subprocess.Popen(command, env=own, stderr=subprocess.DEVNULL)))
            stack.callback(daemons[-1].kill)
            wait_for(Path(folder, socket).exists)
        wait_for(lambda: sources_of(environment))  # the session manager's dummy output
        yield Server(environment, daemons)


def _search_paths(prefix: Path) -> Environment:
    (modules,) = prefix.glob("lib/*/pipewire-0.3")
    return {
        "PATH": f"{prefix}/bin:{os.environ['PATH']}",
        "LD_LIBRARY_PATH": f"{modules.parent}:{modules}",
        "PIPEWIRE_MODULE_DIR": str(modules),
        "PIPEWIRE_CONFIG_DIR": f"{prefix}/share/pipewire",
        "SPA_PLUGIN_DIR": f"{modules.parent}/spa-0.2",
        "WIREPLUMBER_MODULE_DIR": f"{modules.parent}/wireplumber-0.5",
        "WIREPLUMBER_CONFIG_DIR": f"{prefix}/share/wireplumber",
        "WIREPLUMBER_DATA_DIR": f"{prefix}/share/wireplumber",
    }


SERVERS: dict[str, Callable[[], AbstractContextManager[Server]]] = {
    "PulseAudio": pulseaudio,
    "PipeWire": pipewire,
    "PipeWire-backport": partial(pipewire, _BACKPORT),
}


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
    """Noise without the top of the band, which resamplers cut."""
    taps = firwin(63, 0.6)
    return np.convolve(np.random.default_rng(seed).normal(0, 0.1, samples - len(taps) + 1), taps).astype(np.float32)


def find_in(recorded: np.ndarray, sound: np.ndarray) -> tuple[int, float]:
    """Where a sound begins in a recording, and the error of its worst piece in dB.

    Only a delay is forgiven. It may creep, since PipeWire 1.4 keeps its buffer level by bending the rate.
    """
    recorded = np.pad(recorded, len(sound))
    first, margin = int(correlate(recorded, sound[: 8 * _PIECE], "valid").argmax()), len(sound) // 8
    stretch = recorded[max(first - margin, 0) :][: len(sound) + 3 * margin]
    fine = resample(stretch, _STEPS * len(stretch))
    delay, shifts, errors = _STEPS * margin, np.arange(-2 * _STEPS, 2 * _STEPS + 1), []
    for piece in np.array_split(np.arange(len(sound)), len(sound) // _PIECE):
        heard = fine.take(delay + shifts[:, None] + _STEPS * piece, mode="clip")
        each = np.mean((heard - sound[piece]) ** 2, 1)
        delay += shifts[each.argmin()]
        errors.append(each.min())
    return first - len(sound), float(10 * np.log10(max(errors) / sound.var() + 1e-20))


class Recorder:
    """`parec`, as any program would record. It notes the Unix time at which each piece came."""

    def __init__(self, environment: Environment, source: str, rate: int = 16000, latency_ms: int = 10) -> None:
        form = "--format=float32le", f"--rate={rate}", "--channels=1", f"--latency-msec={latency_ms}"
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
