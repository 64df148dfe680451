"""The methods that other packages add through the entry-point group `streamsep.methods`."""

from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoint, distributions

from streamsep.errors import UsageError
from streamsep.methods.block_model import BlockModel, described, model_for

GROUP = "streamsep.methods"


def entry_points() -> dict[str, EntryPoint]:
    """By name, in lower case like every method's. Of two with one name, the first on Python's path counts."""
    found: dict[str, EntryPoint] = {}
    for package in distributions():
        with suppress(Exception):  # one package's damaged list must not hide the others'
            for entry in package.entry_points.select(group=GROUP):
                found.setdefault(entry.name.lower(), entry)
    return dict(sorted(found.items()))


@cache
def load(name: str) -> type[BlockModel] | None:
    """None if no package has a method of this name."""
    if (entry := entry_points().get(name)) is None:
        return None
    try:
        return model_for(entry.load())
    except (Exception, SystemExit) as error:
        cause = error if isinstance(error, UsageError) else f"{described(error)}: repair its package."
        raise UsageError(f"The method {name} cannot be loaded from {entry.value}: {cause}") from error
