"""Options that evaluate and batch share."""

from typing import Any

import click

from streamsep.options import Option


def _seconds(flag: str, name: str, explanation: str) -> Any:
    option = Option(flag, float, None, "", 0, 1e9)
    return click.option(
        flag, name, metavar="S", callback=lambda _context, _parameter, value: option.parse(value), help=explanation
    )


from_option = _seconds("--from", "start", "Score from this second on; 5 leaves out a stream's start.  [default: 0]")
to_option = _seconds("--to", "end", "Score up to this second.  [default: the end]")
