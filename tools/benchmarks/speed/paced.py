"""Whole processes, paced in real time, as a robot runs them. Every hop then begins with cold caches."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from subprocess import DEVNULL, Popen

import psutil
import soundfile
import zmq

from tools.benchmarks.speed.release import environment
from tools.rigs.publishing import Running, publishing
from tools.rigs.sound_servers import Recorder, pactl, pulseaudio, wait_for
from tools.rigs.virtual_array import VirtualArray

Program = Sequence[str]  # such as python -m streamsep

_SETTLING_SECONDS = 1.0


@contextmanager
def streaming(programs: Sequence[Program], mode: str, mix: Path, *options: object) -> Iterator[list[Running]]:
    """`live` on a virtual array or `replay`, at 32 ms. The sound begins for all at once, when all are ready."""
    samples, rate = soundfile.read(mix, dtype="float32")
    with ExitStack() as stack:
        variables = environment()
        source: tuple[object, ...] = (mix,)
        if mode == "live":
            array = stack.enter_context(VirtualArray(samples.shape[1], rate))
            variables, source = (
                environment(array.environment),
                ("--device", array.device, "--channels", samples.shape[1]),
            )
        arguments = mode, *source, "--latency", 32, "--wait-subscribers", 1, *options
        started = [stack.enter_context(publishing(*arguments, program=each, env=variables)) for each in programs]
        if mode == "live":
            array.play(samples)
        yield started


def subscribed(streams: Sequence[Running], seconds: float) -> list[float]:
    """Each one's share of a core, with one subscriber to its audio, once it has started."""
    with zmq.Context() as context, ExitStack() as stack:
        poller = zmq.Poller()
        for stream in streams:
            socket = stack.enter_context(context.socket(zmq.SUB))
            socket.subscribe("audio/")
            socket.connect(stream.endpoint)
            poller.register(socket, zmq.POLLIN)

        def receive(duration: float) -> None:
            end = time.monotonic() + duration
            while time.monotonic() < end:
                for socket, _ in poller.poll(100):
                    socket.recv_multipart()

        return _shares([stream.process for stream in streams], receive, seconds)


def microphones(programs: Sequence[Program], mix: Path, seconds: float) -> list[float]:
    """The share of a core of each one's `listen --microphone`, which follows its own stream and is recorded."""
    with ExitStack() as stack:
        server = stack.enter_context(pulseaudio())
        streams = stack.enter_context(streaming(programs, "replay", mix, "--sources", "auto"))
        listeners = []
        for number, (program, stream) in enumerate(zip(programs, streams, strict=True)):
            command = [*program, "listen", stream.endpoint, "--microphone", f"Talkers{number}"]
            listeners.append(stack.enter_context(Popen(command, env=environment(server.environment), stderr=DEVNULL)))
            stack.callback(listeners[-1].terminate)
        wait_for(lambda: pactl(server.environment, "list", "short", "sources").count("\tTalkers") == len(programs))
        for number in range(len(programs)):
            stack.enter_context(Recorder(server.environment, f"Talkers{number}"))
        return _shares(listeners, time.sleep, seconds)


def _shares(processes: Sequence[Popen[bytes]], wait: Callable[[float], None], seconds: float) -> list[float]:
    def spent() -> list[float]:
        assert all(process.poll() is None for process in processes)
        return [sum(psutil.Process(process.pid).cpu_times()[:2]) for process in processes]

    wait(_SETTLING_SECONDS)
    began, before = time.monotonic(), spent()
    wait(seconds)
    return [(last - first) / (time.monotonic() - began) for first, last in zip(before, spent(), strict=True)]
