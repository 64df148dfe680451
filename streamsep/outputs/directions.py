"""directions.csv: where each talker was while they spoke."""

from collections.abc import Iterable
from pathlib import Path

from streamsep.outputs.receipts import append_to_file, first_line, replace_file
from streamsep.turns import Bearing

NAME = "directions.csv"
_HEADER = b"time_s,source,azimuth_deg,elevation_deg\n"


def is_written_by_a_run(path: Path) -> bool:
    return first_line(path) == _HEADER


class DirectionsFile:
    """Rows are on the disk as soon as they are added."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        replace_file(self._path, _HEADER)

    def add(self, bearings: Iterable[Bearing]) -> None:
        rows = "".join(
            f"{time:.3f},{source},{azimuth:.1f},{'' if elevation is None else f'{elevation:.1f}'}\n"
            for time, source, azimuth, elevation in bearings
        )
        if rows:
            append_to_file(self._path, rows.encode())
