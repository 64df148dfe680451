import ctypes
import os
import signal
import sys
import threading
import time
from types import SimpleNamespace

import pytest
import zmq

from streamsep import UsageError, machine
from streamsep.batch.local import worker_count
from streamsep.configure import configure
from streamsep.runs.stop import Stop
from streamsep.wire import sockets
from streamsep.wire.endpoints import parse_endpoint

GIB = 2**30


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Gives the process 64 cores, and control groups with these files."""

    def limit(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "PROC", tmp_path)
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", lambda name: {"SC_PHYS_PAGES": 2**26, "SC_PAGE_SIZE": 4096}[name])
    return limit


@pytest.mark.parametrize(
    "files",
    [
        {
            "cgroup": "0::/a/b",
            "a/b/memory.max": "max",
            "a/memory.max": 2 * GIB,
            "a/b/cpu.max": "250000 100000",
            "cpu.max": "max 100000",
        },
        {"cgroup": "0::/a", "a/memory.max": 9 * GIB, "a/memory.high": 2 * GIB, "a/cpu.max": "250000 100000"},
        {
            "cgroup": "4:memory:/not/mounted\n3:cpu,cpuacct:/",
            "memory/memory.limit_in_bytes": 2 * GIB,
            "cpu/cpu.cfs_quota_us": 250000,
            "cpu/cpu.cfs_period_us": 100000,
        },
    ],
    ids=["version 2", "MemoryHigh", "version 1"],
)
def test_a_containers_limits_decide_the_workers_and_what_is_refused(container, files):
    assert (worker_count(None, 2), machine.memory_bytes()) == (32, 192 * GIB)
    container(files)
    assert machine.usable_cores() == 3
    assert 1.2 * GIB < machine.memory_bytes() < 1.5 * GIB
    assert worker_count(None, 1) == 2
    with pytest.raises(UsageError, match=r"over the limit of 1.3 GiB"):
        configure(64, 48000, streaming=True)


def test_windows_gets_no_more_workers_than_it_can_wait_for(container, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert (worker_count(None, 1), worker_count(200, 1)) == (61, 61)


def test_zeromqs_own_number_for_a_port_in_use_is_understood(monkeypatch):
    def bind(_):
        raise zmq.ZMQError(100)

    monkeypatch.setattr(zmq, "EADDRINUSE", 100)
    with pytest.raises(UsageError, match="is in use"):
        sockets.bind(SimpleNamespace(bind=bind), parse_endpoint("tcp://127.0.0.1:5555", binding=True))


def test_closing_a_windows_console_requests_a_stop_and_waits_for_it(monkeypatch):
    handlers, before = [], signal.getsignal(signal.SIGTERM)
    kernel32 = SimpleNamespace(
        SetConsoleCtrlHandler=lambda handler, add: (handlers.append if add else handlers.remove)(handler)
    )
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    with Stop().on_signals() as stop:
        assert not handlers[0](0)  # Ctrl-C, which is Python's to handle
        closing = threading.Thread(target=handlers[0], args=(2,))
        closing.start()
        while closing.is_alive() and not stop.requested:
            time.sleep(0.01)
        assert stop.requested and closing.is_alive()
    closing.join()
    assert not handlers and signal.getsignal(signal.SIGTERM) == before
