"""Check what users install: a wheel, and pip's build of the last commit, each in a new environment.

    python -m tools.checks.install

It needs the `build` package and a package index, and takes some minutes. It installs PyTorch twice.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
LEAST_GAIN_DB = 6
PRESETS = """
import numpy, soundfile, streamsep
from streamsep.methods import METHODS, load_method
mix, rate = soundfile.read("streamsep-demo/mix.wav", frames=32000)
for method in METHODS:
    for preset in load_method(method).about.presets:
        sources = streamsep.separate(mix[:, :2], rate, 2, method, preset=preset, array="line:2:0.08")
        assert numpy.isfinite(sources).all() and not numpy.allclose(*sources.T), (method, preset)
"""


def build_wheel(folder: Path, *options: str) -> Path:
    run([sys.executable, "-m", "build", *options, "--outdir", folder, ROOT], folder)
    return next(folder.glob("*.whl"))


def wheel_faults(wheel: Path) -> list[str]:
    """The wheel must hold every file of the package, data and py.typed included, and nothing else."""
    files = (path for path in (ROOT / "streamsep").rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    wanted = {path.relative_to(ROOT).as_posix() for path in files} | {"streamsep/py.typed"}
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    return [f"{name} is {'missing' if name in wanted else 'stray'}" for name in sorted(wanted ^ shipped)]


def check_installation(requirement: str, folder: Path) -> None:
    venv.create(folder / "environment", with_pip=True)
    scripts = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    run([scripts / "pip", "install", "--quiet", requirement], folder)
    run(
        [scripts / "python", "-c", "from importlib.resources import read_text; read_text('streamsep', 'py.typed')"],
        folder,
    )

    gain = re.search(r"SDR gain: (-?[\d.]+) dB", run([scripts / "streamsep", "demo"], folder))
    if not gain or float(gain[1]) < LEAST_GAIN_DB:
        sys.exit(f"The demo did not gain {LEAST_GAIN_DB} dB.")
    print(f"  the demo gains {gain[1]} dB")

    run([scripts / "python", "-c", PRESETS], folder)
    print("  every preset separates the sample")

    evaluate = ["evaluate", "streamsep-demo", "--references", "streamsep-demo/refs.wav", "--plot", "gain.png"]
    for arguments in (["batch", "streamsep-demo", "--out", "batch", "--scheduler", "tcp://127.0.0.1:1"], evaluate):
        refusal = run([scripts / "streamsep", *arguments], folder, status=2)
        cure = re.search(r"extra.*`pip (install .*)`", refusal)
        if not cure:
            sys.exit(f"The missing extra was not named:\n{refusal}")
        print(f"  {refusal.strip()}")
    run([scripts / "pip", *shlex.split(cure[1] if cure else "")], folder)
    run([scripts / "streamsep", *evaluate], folder)
    print(f"  after that command, the plot is drawn ({(folder / 'gain.png').stat().st_size} bytes)")

    run([scripts / "streamsep", "demo", "--meeting"], folder)
    transcribe = ["transcribe", "streamsep-demo/meeting.flac", "--out", "notes", "--model", "openai/whisper-tiny"]
    refusal = run([scripts / "streamsep", *transcribe], folder, status=2)
    if "`pip install faster-whisper ctranslate2 transformers ml_dtypes`" not in refusal:
        sys.exit(f"The missing extra was not named:\n{refusal}")
    print(f"  {refusal.strip()}")
    run([scripts / "pip", "install", "--quiet", f"streamsep[transcribe] @ {requirement}"], folder)
    run([scripts / "streamsep", *transcribe], folder)
    lines = (folder / "notes" / "transcript.txt").read_text("utf-8").splitlines()
    if not lines or "source_1: Good morning" not in lines[0]:
        sys.exit(f"The transcript is wrong: {lines}")
    print(f"  with the extra, {len(lines)} lines are transcribed")


def run(command: list[str | Path], folder: Path, status: int = 0) -> str:
    """All that the command prints. It cannot see the checkout."""
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    done = subprocess.run(
        command, cwd=folder, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=1200
    )
    if done.returncode != status:
        sys.exit(f"{shlex.join(map(str, command))} ended with status {done.returncode}:\n{done.stdout}")
    return done.stdout


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        wheel = build_wheel(Path(scratch))  # by way of the source archive, which so gets checked too
        if faults := wheel_faults(wheel):
            sys.exit("In the wheel, " + ", ".join(faults))
        print(f"{wheel.name}: {wheel.stat().st_size / 1e6:.1f} MB, complete")
        for name, requirement in {
            "wheel": wheel.as_uri(),
            "git": f"git+file://localhost{ROOT.as_uri().removeprefix('file://')}",
        }.items():
            print(f"Installed from {name}:", flush=True)
            check_installation(requirement, Path(scratch, name))


if __name__ == "__main__":
    main()
