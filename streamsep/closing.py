"""`with` for the classes that hold a file, a socket or a thread."""

from typing import Self


class Closing:
    """Calls the subclass's `close` at the end of the block."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()  # type: ignore[attr-defined]
