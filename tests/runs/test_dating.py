from datetime import UTC, datetime
from pathlib import Path

import pytest

from streamsep import cli, sample
from streamsep.runs.dating import dated
from streamsep.runs.request import Request

START, STAMP = datetime(2030, 1, 2, 3, 4, 5, tzinfo=UTC), "2030-01-02T03-04-05Z"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_files_inside_the_folder_move_with_it_and_others_get_the_time_in_their_names():
    request = dated(Request(out=Path("out"), record=Path("out/raw.wav").absolute(), save_model=Path("a.npz")), START)
    assert (request.out, request.record) == (Path("out", STAMP), Path("out", STAMP, "raw.wav"))
    assert request.save_model == Path(f"a-{STAMP}.npz")


def test_a_clock_that_repeats_itself_costs_no_recording():
    Path(f"raw-{STAMP}.wav").touch()
    Path("out", f"{STAMP}-2").mkdir(parents=True)
    request = dated(Request(out=Path("out"), record=Path("raw.wav"), overwrite=True), START)
    assert (request.out, request.record) == (Path("out", f"{STAMP}-3"), Path(f"raw-{STAMP}-3.wav"))


@pytest.mark.parametrize("more", ["", "--overwrite", "--overwrite --load-model model.npz"])
def test_each_start_keeps_its_own_recording(more):
    flags = f"--speed max --duration 0.5 --out out --record raw.wav --save-model model.npz --dated {more}"
    assert [cli.run(["replay", str(sample.MIXTURE), *flags.split()]) for _ in range(2)] == [0, 0]
    assert [len(list(Path().glob(name))) for name in ("out/*/source_1.wav", "out/*/run.json", "raw-*.wav")] == [2] * 3
    assert len(list(Path().glob("model*.npz"))) == (1 if more else 2)
