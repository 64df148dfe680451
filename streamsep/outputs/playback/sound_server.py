"""A source in PulseAudio or PipeWire that reads from a named pipe, made and removed through `pactl`."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from streamsep.errors import UsageError

_MODULE = "module-pipe-source"
_FOLDER, _PIPE = "streamsep-microphone-", "pipe"
_NAME = re.compile(r"[^\W\d_][\w. -]{0,59}(?<! )")
_PATIENCE_SECONDS = 10
_PIPEWIRE_RATE = 48000  # its graph's usual one. Version 1.4 holds back 8192 samples, which is half a second at 16 kHz


def check_microphone(name: str) -> None:
    """Refuse what cannot work, before anything is made."""
    if sys.platform != "linux":
        cable, device = ("BlackHole", "BlackHole") if sys.platform == "darwin" else ("VB-CABLE", '"CABLE Input"')
        raise UsageError(
            f"--microphone needs Linux: install a virtual audio cable such as {cable}, give --play 1 --device {device} "
            "instead, and pick the cable as the microphone in your program."
        )
    if not _NAME.fullmatch(name):
        raise UsageError(
            f"{name!r} cannot name a microphone: begin with a letter, and use up to 60 letters, digits, spaces, "
            "dots, hyphens and underscores."
        )
    if not shutil.which("pactl"):
        raise UsageError("--microphone needs pactl, also with PipeWire: install it (on Debian, pulseaudio-utils).")


class PipeSource:
    """Mono float32 at `rate`, which is the wanted one unless `has_fixed_rate`.

    `descriptor` is the pipe, open both ways, so that what the server does not read can be taken out again.
    Its folder stays locked while this process lives, which tells a source in use from one that a crash left.
    """

    def __init__(self, name: str, wanted_rate: int) -> None:
        self.name = re.sub(r"[^A-Za-z0-9_.-]", "_", name)  # as the server knows it; programs show the given one
        pipewire = re.search(r"\(on PipeWire (\d+)", _pactl("info"))
        self.has_fixed_rate = bool(pipewire)
        self.rate = _PIPEWIRE_RATE if self.has_fixed_rate else wanted_rate
        self._remove_leftover()
        with ExitStack() as stack:
            runtime = os.environ.get("XDG_RUNTIME_DIR", "")
            is_fit = re.fullmatch(r"[\w/.-]+", runtime) and os.access(runtime, os.W_OK)
            folder = Path(tempfile.mkdtemp(prefix=_FOLDER, dir=runtime if is_fit else "/tmp"))
            stack.callback(_remove_folder, folder)
            stack.callback(os.close, _lock(folder))
            self._pipe = folder / _PIPE
            stack.callback(self._unload)
            _pactl(
                *("load-module", _MODULE, f"source_name={self.name}", f"file={self._pipe}"),
                *("format=float32le", f"rate={self.rate}", "channels=1", "channel_map=mono"),
                f"source_properties='device.description=\"{name}\" {_properties(pipewire)}'",
            )
            try:
                self.descriptor = os.open(self._pipe, os.O_RDWR | os.O_NONBLOCK)
            except FileNotFoundError:
                raise UsageError(
                    "The sound server does not share this computer's files: run listen beside it."
                ) from None
            stack.callback(os.close, self.descriptor)
            self.close = stack.pop_all().close

    def check(self) -> None:
        if self._pipe not in self._modules().values():
            raise UsageError(f"The sound server no longer has the microphone {self.name}: run listen again.")

    def _modules(self) -> dict[str, Path]:
        """The pipes of our sources with this name, by their modules' numbers."""
        ours = rf"^(\d+)\t{_MODULE}\tsource_name={re.escape(self.name)} file=(\S+/{_FOLDER}\w+/{_PIPE}) "
        return {number: Path(pipe) for number, pipe in re.findall(ours, _pactl("list", "short", "modules"), re.M)}

    def _remove_leftover(self) -> None:
        for number, pipe in self._modules().items():
            try:
                os.close(_lock(pipe.parent))
            except FileNotFoundError:
                pass
            except (BlockingIOError, PermissionError):
                raise UsageError(
                    f"Another listen has the microphone {self.name}: stop it, or give another name."
                ) from None
            _pactl("unload-module", number)
            _remove_folder(pipe.parent)
        if re.search(rf"^\d+\t{re.escape(self.name)}\t", _pactl("list", "short", "sources"), re.M):
            raise UsageError(f"The sound server has a source called {self.name} already: give another name.")

    def _unload(self) -> None:
        """Looked up anew, since a server that has restarted gives the old number to another module."""
        with suppress(UsageError):
            for number in (number for number, pipe in self._modules().items() if pipe == self._pipe):
                _pactl("unload-module", number)


def _properties(pipewire: re.Match[str] | None) -> str:
    """A source that rests keeps its last sound for whoever records next, so it is kept running.

    Removing one that drives the graph can crash pipewire-pulse 1.4.
    """
    if not pipewire:
        return "module-suspend-on-idle.timeout=-1"
    keeps_sound = int(pipewire[1]) >= 1  # 0.3.65 does not, and may give only silence if it is kept running
    return f"node.driver=false node.always-process={str(keeps_sound).lower()}"


def _lock(folder: Path) -> int:
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def _remove_folder(folder: Path) -> None:
    with suppress(OSError):
        (folder / _PIPE).unlink(missing_ok=True)
        folder.rmdir()


def _pactl(*arguments: str) -> str:
    try:  # in a session of its own, so that Ctrl-C does not end it half way
        done = subprocess.run(
            ["pactl", *arguments], capture_output=True, timeout=_PATIENCE_SECONDS, start_new_session=True
        )
    except subprocess.TimeoutExpired:
        raise UsageError("The sound server does not answer: restart PulseAudio or PipeWire.") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().partition("\n")[0].rstrip(".")
        raise UsageError(
            f"pactl failed ({cause}): --microphone needs PulseAudio, or PipeWire with pipewire-pulse, running as you "
            "(with no desktop, run `pulseaudio --start --exit-idle-time=-1`)."
        )
    return done.stdout.decode(errors="replace")
