"""Put a measured table into a page, between `<!-- NAME -->` and `<!-- /NAME -->`."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from offline.data import given_folder

DOCS = Path(__file__).resolve().parents[1] / "docs"
EXPERIMENTS = DOCS.parent / "offline" / "experiments"


def publish_table(page: str | Path | None, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print the table, and write it into the page if one is named. Its path counts from docs/."""
    table = "".join(f"| {' | '.join(map(str, row))} |\n" for row in (header, ["---"] * len(header), *rows))
    print(table, flush=True)
    if page:
        start, end = f"<!-- {name} -->\n", f"<!-- /{name} -->"
        text = (DOCS / page).read_text("utf-8")
        (DOCS / page).write_text(text[: text.index(start)] + start + table + text[text.index(end) :], "utf-8")


def run_parts(description: str | None, *functions: Callable[[bool], None]) -> None:
    """The command line of a script whose parts each measure a table, on one BLAS thread."""
    parts = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--write", action="store_true", help="put the results into the docs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part {unknown.pop()}")
    if arguments.write and not given_folder():
        parser.error("the docs' figures are from the evaluation data: set STREAMSEP_SHARED, or leave out --write")
    with threadpool_limits(1):
        for name in arguments.parts or parts:
            parts[name](arguments.write)
