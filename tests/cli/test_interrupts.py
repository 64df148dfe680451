"""A signal ends a command with status 130 and no traceback, whatever code it strikes."""

import os
import signal
import subprocess
import sys

import pytest

from tests.cli.processes import PATIENCE, ROOT

# A command whose import is struck. It runs with -m, as only then does Python check for an interrupt on exit.
COMMAND = """
import signal, sys, time
from streamsep import cli

def strike():
    signal.raise_signal(int(sys.argv[2]))
    time.sleep(0.01)

def in_an_exec():
    exec("strike()")

def in_a_finaliser():
    type("Doomed", (), {"__del__": lambda self: strike()})()

def in_a_bare_except():
    try:
        strike()
    except BaseException:
        pass

def in_code_that_fails_of_it():
    in_a_bare_except()
    raise ImportError("a C extension failed to load")

def in_llvm():
    exec("strike(); print('finished')", {"__name__": "llvmlite.binding.module", "strike": strike})

def twice():
    try:
        strike()
    finally:
        strike()
        print("finished")

def import_command(name):
    globals()[sys.argv[1]]()
    time.sleep(60)
    print("went on")

cli.import_module = import_command
sys.exit(cli.run(["offline"]))
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    "where", ["in_an_exec", "in_a_finaliser", "in_a_bare_except", "in_code_that_fails_of_it", "in_llvm", "twice"]
)
def test_a_signal_during_start_up(tmp_path, where, number):
    (tmp_path / "struck.py").write_text(COMMAND)
    result = subprocess.run(
        [sys.executable, "-m", "struck", where, str(number.value)],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert (result.returncode, result.stderr.strip()) == (130, "")
    assert result.stdout.strip() == ("finished" if where in ("in_llvm", "twice") else "")
