"""--config: a TOML file whose keys are the long flags, with a method's own options under [options]."""

import os
from pathlib import Path
from typing import Any

import click

from streamsep import limits
from streamsep.errors import UsageError, printable
from streamsep.geometry.zones import parse_zones
from streamsep.options import Option, suggestion
from streamsep.textfiles import parse_toml, read_text
from streamsep.voices.hub import is_hub_name

# One file can describe an installation for all of these. Each takes the keys that it has flags for.
_SHARING_COMMANDS = ("live", "replay", "offline", "capture", "prepare")
_METHOD_TABLE = "options"


def apply_config(context: click.Context, path: Path) -> None:
    """Make the file's values the command's defaults, so that flags win."""
    table = _normalised(_parse(path), path)
    context.meta["config_path"] = path
    own = table.pop(_METHOD_TABLE, {})
    if not isinstance(own, dict):
        raise UsageError(f"options in {path} must be a table: put a method's own options under a line [options].")
    context.meta["method_options"] = {name.replace("-", "_"): value for name, value in _normalised(own, path).items()}
    flags = _flags(context.command)
    defaults = {}
    for key, value in table.items():
        if key in flags:
            defaults[str(flags[key].name)] = _default(flags[key], key, value, path, context)
        elif key in (known := _shared_keys(context)):
            click.echo(printable(f"Ignoring {key} in {path}: it does not apply to {context.info_name}."), err=True)
        elif isinstance(value, dict):
            raise UsageError(f"{path} has a table [{key}]: the only one is [options], and all else goes above it.")
        else:
            raise UsageError(f"{path} has the unknown key {key!r}: {suggestion(key, dict.fromkeys([*flags, *known]))}")
    context.default_map = defaults


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path, most_bytes=limits.DOCUMENT_BYTES)
    try:
        return parse_toml(text)
    except ValueError as error:
        raise UsageError(
            f'{path} is not TOML ({error}): write lines such as sources = 2, memory = 7.5 and method = "ilrma".'
        ) from None


def _normalised(table: dict[str, Any], path: Path) -> dict[str, Any]:
    result = {}
    for key, value in table.items():
        name = key.strip().lower().replace("_", "-").removeprefix("--")
        if name in result:
            raise UsageError(f"{path} sets {name} twice: keep one.")
        result[name] = value
    return result


def _flags(command: click.Command) -> dict[str, click.Option]:
    options = [option for option in command.params if isinstance(option, click.Option) and option.expose_value]
    return {max(option.opts, key=len).removeprefix("--"): option for option in options if option.name != "option"}


def _shared_keys(context: click.Context) -> list[str]:
    group = context.find_root().command
    commands = (
        [group.get_command(context, name) for name in _SHARING_COMMANDS] if isinstance(group, click.Group) else []
    )
    return [key for command in commands if command for key in _flags(command)]


def _default(flag: click.Option, key: str, value: Any, path: Path, context: click.Context) -> Any:
    """The value as the flag would have given it, checked here so that the message names the file."""
    try:
        if flag.is_flag:
            return Option(key, bool, False, "").parse(value)
        if flag.metavar == "ZONES":  # text, or lists
            return parse_zones(value, key)
        if flag.multiple:
            return [_text(flag, key, item, path) for item in (value if isinstance(value, list) else [value])]
        text = _text(flag, key, value, path)
        if flag.callback:
            flag.callback(context, flag, flag.type.convert(text, flag, context))
        return text
    except UsageError as error:
        raise UsageError(f"In {path}, {error}") from None


def _text(flag: click.Option, key: str, value: Any, path: Path) -> str:
    if isinstance(value, list) and ((key == "channels" and len(value) > 1) or (key == "echo-channels" and value)):
        return ",".join(map(str, value))
    if isinstance(value, list | dict | bool) or "\0" in str(value) or value == "":
        raise UsageError(f"{key} must be one number or text, not {value!r}.")
    text = str(value)
    try:
        os.fsencode(text)
    except UnicodeError:
        raise UsageError(f"{key} has letters that this locale lacks: set LANG=C.UTF-8.") from None
    beside = os.path.join(path.parent, os.path.expanduser(text))
    is_path = isinstance(flag.type, click.Path) or (
        key == "array" and (os.path.isfile(beside) or Path(text).suffix[1:].isalpha())
    )
    if key == "voice-model":
        is_path = os.path.exists(beside) or not is_hub_name(text)
    return beside if is_path else text
