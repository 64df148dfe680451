"""A text file of entries, of which only the end is written again."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from streamsep.outputs.receipts import append_to_file, replace_file
from streamsep.outputs.wav import write_error

_PADDING = b"\n"  # which every format allows at its end


class TailFile:
    """`entry` gives the text for an index. The first update replaces the file whole, and so does any that finds
    it otherwise than it was left.
    """

    def __init__(
        self, path: Path, entry: Callable[[int], str], head: str = "", between: str = "", foot: str = ""
    ) -> None:
        self._path, self._entry = path, entry
        self._head, self._between, self._foot = head.encode(), between.encode(), foot.encode()
        self._offsets = [len(self._head)]  # of each entry, and of the foot
        self._left_as: tuple[int, int] | None = None

    def update(self, first: int, count: int) -> None:
        """There are now `count` entries, of which those before `first` are as they were."""
        left_as, self._left_as = self._left_as, None
        is_intact = left_as is not None and left_as == self._identity()
        first = first if is_intact else 0
        del self._offsets[first + 1 :]
        tail = bytearray()
        for index in range(first, count):
            if entry := self._entry(index).encode():
                tail += (self._between if self._offsets[-1] > len(self._head) else b"") + entry
            self._offsets.append(self._offsets[first] + len(tail))
        if is_intact:
            _replace_tail(self._path, self._offsets[first], bytes(tail) + self._foot)
        else:
            replace_file(self._path, self._head + tail + self._foot)
        self._left_as = self._identity()

    def _identity(self) -> tuple[int, int] | None:
        with suppress(OSError):
            facts = self._path.stat()
            return facts.st_ino, facts.st_size
        return None


def _replace_tail(path: Path, offset: int, tail: bytes) -> None:
    """The file is valid between any two steps. The room is taken first, so a full disk leaves it as it was."""
    try:
        with open(path, "rb") as file:
            file.seek(offset)
            old = file.read()
        append_to_file(path, _PADDING * (len(tail) - len(old)))
        try:
            _overwrite(path, offset, tail, len(old))
        except OSError:  # a disk that copies on writing can fill even now
            _overwrite(path, offset, old, len(tail))
            raise
    except OSError as error:
        raise write_error(path, error) from None


def _overwrite(path: Path, offset: int, content: bytes, covered: int) -> None:
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(content.ljust(covered, _PADDING))
        file.truncate(offset + len(content))
