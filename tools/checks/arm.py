"""Separate a few seconds on aarch64 under emulation, and compare with this machine: python -m tools.checks.arm

It needs an x86-64 Debian, but not root. QEMU, Debian's arm64 Python and the arm64 wheels are unpacked into build/arm,
and nothing is installed. It takes about ten minutes, and says nothing about speed on a real board.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from importlib.metadata import version
from pathlib import Path

import numpy as np
import soundfile

from streamsep.sample import DUO, MEETING

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT / "build" / "arm"
PROCESSOR = "cortex-a72"  # that of a Raspberry Pi 4
LEAST_AGREEMENT_DB = 60
SOURCE_ONLY = "fast-bss-eval"  # pure Python, but published without a wheel
RUNS = {
    "fastmnmf2": (DUO.mixture, "--channels", "0,2", "--duration", "4"),
    "talkers": (MEETING.mixture, "--sources", "auto", "--latency", "32", "--duration", "6"),
}


def unpack_packages(architecture: str, *names: str) -> Path:
    """Debian's packages and all that they depend on, by an apt that believes that nothing is installed."""
    root, state = FOLDER / architecture, FOLDER / f"apt-{architecture}"
    if root.exists():
        return root
    for folder in "lists", "archives":
        (state / folder / "partial").mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    settings = {"APT::Architecture": architecture, "APT::Architectures::": architecture, "Debug::NoLocking": 1}
    settings |= {"Dir::State": state, "Dir::State::status": state / "status", "Dir::Cache": state}
    apt = ["apt-get", "-qq", *(f"--option={name}={value}" for name, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "install", "--download-only", "--no-install-recommends", *names], check=True)
    for package in (state / "archives").glob("*.deb"):
        subprocess.run(["dpkg", "-x", package, state / "unpacked"], check=True)
    return (state / "unpacked").rename(root)


def unpack_wheels(python_version: str) -> Path:
    """The package's dependencies, in the versions that are installed here."""
    target = FOLDER / "wheels"
    if not target.exists():
        wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
        pinned = [f"{name}=={version(name)}" for name in (re.split("[><=]", each)[0] for each in wanted)]
        platforms = [f"--platform=manylinux{tag}_aarch64" for tag in ("2014", "_2_17", "_2_26", "_2_27", "_2_28")]
        pip, built = [sys.executable, "-m", "pip", "--quiet"], FOLDER / "built"
        subprocess.run([*pip, "wheel", "--no-deps", f"--wheel-dir={built}", SOURCE_ONLY], check=True)
        options = "--only-binary=:all:", f"--find-links={built}", f"--python-version={python_version}", *platforms
        subprocess.run([*pip, "install", f"--target={target}", *options, *pinned], check=True)
    return target


def emulated_python() -> tuple[list[str], dict[str, str]]:
    """The command, and its environment."""
    qemu = unpack_packages("amd64", "qemu-user-static") / "usr" / "bin" / "qemu-aarch64-static"
    root = unpack_packages("arm64", "python3", "libstdc++6", "libgomp1")
    python = (root / "usr" / "bin" / "python3").resolve()
    wheels = unpack_wheels(python.name.removeprefix("python"))
    environment = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
    environment |= {"PYTHONHOME": str(root / "usr"), "PYTHONPATH": os.pathsep.join(map(str, (ROOT, wheels)))}
    # LLVM would look for the processor in the host's /proc/cpuinfo.
    environment |= {"NUMBA_CPU_NAME": PROCESSOR, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(FOLDER / "kernels")}
    return [str(qemu), "-cpu", PROCESSOR, "-L", str(root), str(python)], environment


def replayed(python: list[str], environment: dict[str, str] | None, arguments: tuple[Path | str, ...]) -> np.ndarray:
    """(sources, samples)"""
    with tempfile.TemporaryDirectory() as out:
        command = [*python, "-m", "streamsep", "replay", *arguments, "--speed", "max", "--out", out]
        subprocess.run(command, env=environment, check=True)
        return np.array([soundfile.read(path)[0] for path in sorted(Path(out).glob("source_*.wav"))])


def main() -> None:
    python, environment = emulated_python()
    subprocess.run(
        [*python, "-c", "import platform; assert platform.machine() == 'aarch64'"], env=environment, check=True
    )
    for name, arguments in RUNS.items():
        here, there = replayed([sys.executable], None, arguments), replayed(python, environment, arguments)
        if here.shape != there.shape or not here.any():
            sys.exit(f"{name}: the outputs have the shape {here.shape} here, and {there.shape} on aarch64.")
        agreement = 10 * np.log10(np.sum(here**2) / (np.sum((here - there) ** 2) + 1e-30))
        print(f"{name}: aarch64 agrees with this machine to {agreement:.0f} dB", flush=True)
        if agreement < LEAST_AGREEMENT_DB:
            sys.exit(f"That is under {LEAST_AGREEMENT_DB} dB.")


if __name__ == "__main__":
    main()
