import ast
import re
import shlex
import sys
import tomllib
from importlib.metadata import packages_distributions

from streamsep import __version__
from streamsep.extras import EXTRAS
from tools.checks.install import ROOT, build_wheel, wheel_faults

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def name_of(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def test_the_wheel_holds_the_package_and_its_data_and_nothing_else(tmp_path):
    assert wheel_faults(build_wheel(tmp_path, "--wheel", "--no-isolation")) == []


def test_each_extra_is_installed_by_the_command_that_its_message_gives():
    for extra, (_, requirement) in EXTRAS.items():
        wanted = [re.split("[<>=]", each)[0] for each in PROJECT["optional-dependencies"][extra]]
        assert wanted == shlex.split(requirement)


def test_the_citation_and_the_upgrade_notes_have_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"to {__version__}\n" in (ROOT / "docs/upgrading.md").read_text("utf-8")


def test_the_package_imports_only_what_it_declares():
    imported = set()
    for path in (ROOT / "streamsep").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    given = {
        "streamsep",
        "llvmlite",
        *sys.stdlib_module_names,
        *(name for names, _ in EXTRAS.values() for name in names),
    }
    distributions = packages_distributions()
    needed = {name_of(distributions[module][0]) for module in imported - given}
    assert needed <= set(map(name_of, PROJECT["dependencies"]))


def test_the_workflow_checks_out_with_an_action_that_runs_on_node_24():
    workflow = (ROOT / ".github/workflows/ci.yml").read_text()
    assert int(workflow.partition("actions/checkout@v")[2].split()[0]) >= 5
