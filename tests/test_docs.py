"""The manual's Python runs, its commands parse, and its links lead somewhere."""

import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from queue import Queue
from urllib.parse import unquote

import click
import pytest
from markdown_it import MarkdownIt

from streamsep import UsageError, sample
from streamsep.cli import COMMANDS, group
from streamsep.methods import METHODS, load_method
from streamsep.runs.replay import run_replay
from streamsep.runs.request import Request
from streamsep.runs.stop import Stop
from streamsep.wire.endpoints import ANY_LOCAL_PORT, DEFAULT_ENDPOINT
from tests.cli.processes import Streamsep

CONTROL_ENDPOINT = "tcp://127.0.0.1:5557"
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("offline/experiments/*.md"))]
SHELLS = ("", "sh", "bash", "shell", "console")
COMMAND = re.compile(r"(?:^|[|;(]|&&?|^\$|python3? -m)\s*(?:\w+=\S+ +)*(?:\S*/)?streamsep +(.*?)(?=[|;&<>)]| \d>|$)")


def tokens(page, kind):
    """Tokens of this kind at any depth, each with its line."""
    for block in MarkdownIt().enable("table").parse(page.read_text("utf-8")):
        for token in (block, *(block.children or ())):
            if token.type in kind.split():
                yield token, block.map[0] + 1 if block.map else 0


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def commands_in(script):
    """The arguments of each streamsep command in a shell script."""
    for line in script.replace("\\\n", " ").splitlines():
        line = re.sub(r"(^|\s)#.*", "", line).strip()
        line = re.sub(r"\"[^\"]*\"|'[^']*'", lambda quoted: re.sub(r"[|;&<>()]", "_", quoted[0]), line)
        yield from (shlex.split(match[1]) for match in COMMAND.finditer(line))


def check_command(arguments, is_whole=True):
    """Of a mention or a synopsis, only the names are checked."""
    name, *rest = arguments
    root = click.Context(group, **group.context_settings)
    if name in ("--help", "--version", "COMMAND"):
        return
    command = group.get_command(root, name)
    flags = {flag for each in command.get_params(click.Context(command, root)) for flag in each.opts}
    assert set(re.findall(r"(?<![\w-])--[a-z][\w-]*", " ".join(rest))) <= flags
    is_synopsis = any(re.fullmatch(r"[A-Z]+|\[.*|.*\.\.\.|\$.*", word) for word in rest)
    if is_whole and not is_synopsis and not {"--help", "--config"} & set(rest):
        given = command.make_context(name, rest, root).params
        method = given.get("method") or "fastmnmf2"
        assert method in METHODS
        if "method" in given and "option" in given:
            own = {option.name for option in load_method(method).about.options}
            assert {pair.partition("=")[0].replace("-", "_") for pair in given["option"]} <= own


@contextmanager
def publisher():
    """Replays the sample's start for the first subscriber, and gives its endpoint."""
    stop, endpoints = Stop(), Queue()
    request = Request(array=str(sample.ARRAY), publish=ANY_LOCAL_PORT, wait_subscribers=1, duration=3)
    with ThreadPoolExecutor(1) as thread:
        replay = thread.submit(run_replay, [sample.MIXTURE], request, math.inf, None, stop, endpoints.put)
        try:
            yield endpoints.get(timeout=60)
        finally:
            stop.request()
        replay.result()


def run_python(code, folder):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, timeout=240)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(token.content, id=f"{name_of(page)}:{line}")
        for page in PAGES
        for token, line in tokens(page, "fence")
        if token.info.strip() in ("python", "py")
    ],
)
def test_python_runs(code, tmp_path):
    for original in (sample.MIXTURE, sample.REFERENCES, sample.ARRAY):
        shutil.copy(original, tmp_path)
    shutil.copytree(sample.MEETING.mixture.parent, tmp_path / "streamsep-demo")
    code = code.replace("Subscriber()", f"Subscriber({DEFAULT_ENDPOINT!r})")
    if CONTROL_ENDPOINT in code:
        options = "--sources", "auto", "--array", sample.ARRAY, "--publish", ANY_LOCAL_PORT, "--wait-subscribers", 1
        with Streamsep("replay", sample.MIXTURE, *options, "--control", ANY_LOCAL_PORT) as replay:
            run_python(code.replace(CONTROL_ENDPOINT, replay.line_with("Taking commands").split()[-1]), tmp_path)
    elif DEFAULT_ENDPOINT in code:
        with publisher() as endpoint:
            run_python(code.replace(DEFAULT_ENDPOINT, endpoint), tmp_path)
    else:
        assert "Subscriber(" not in code, f"give the subscriber {DEFAULT_ENDPOINT}, which this test replaces"
        run_python(code, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_parse(page):
    faults = []
    for token, line in tokens(page, "fence code_block code_inline"):
        for arguments in commands_in(token.content if token.info.strip() in SHELLS else ""):
            try:
                check_command(arguments, is_whole=token.type != "code_inline")
            except (AssertionError, UsageError, click.ClickException) as error:
                faults.append(f"line {line}: streamsep {shlex.join(arguments)}: {error}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_parses(name):
    examples = list(commands_in(group.get_command(click.Context(group), name).epilog))
    assert name in [arguments[0] for arguments in examples]
    for arguments in examples:
        check_command(arguments)


@pytest.mark.parametrize(
    "line",
    ["seperate a.wav", "offline a.wav --source 2", "offline", "replay a.wav --sources two", "replay a --option b=1"],
)
def test_a_wrong_command_would_be_caught(line):
    (arguments,) = commands_in(f"sox 'a|b.wav' -t wav - | streamsep \\\n  {line} > log  # streamsep too")
    assert arguments == line.split()
    with pytest.raises((AssertionError, UsageError, click.ClickException)):
        check_command(arguments)


def anchors(page):
    """As GitHub makes them from headings."""
    lines = page.read_text("utf-8").splitlines()
    titles = (lines[line - 1].lstrip("# ").strip().lower() for _, line in tokens(page, "heading_open"))
    return {re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    faults = []
    for token, line in tokens(page, "link_open image"):
        link = unquote(token.attrs.get("href") or token.attrs["src"])
        if not re.match(r"[a-z]+:", link):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
                faults.append(f"line {line}: {link}")
    assert not faults, "\n".join(faults)


def test_the_manual_stays_short_and_has_no_empty_table():
    texts = [page.read_text("utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))]
    assert len(texts) <= 36 and sum(len(text.split()) for text in texts) <= 34_000
    assert not [name for text in texts for name in re.findall(r"<!-- (\S+) -->\n<!-- /", text)]
