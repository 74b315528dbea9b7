"""The box's wheel declares just what a box imports. .ci/check_debian.py builds and runs it."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from deploy.box_wheel import ROOT, box_project
from tests.support.command import run_boxnet

TEXT = (ROOT / "pyproject.toml").read_text("utf-8")
WHOLE = tomllib.loads(TEXT)["project"]
FOR_A_BOX = tomllib.loads(box_project(TEXT, 0))["project"]
FALLBACK = ROOT / "boxnet/coding/galois_codec.py"  # needless, since the wheel has the kernel


def imported_by(path):
    """Also inside functions, where a missing library would show only on somebody's box."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_it_declares_all_that_a_box_imports_and_no_more():
    files = set((ROOT / "boxnet").rglob("*.py")) - {FALLBACK}
    modules = {module for path in files for module in imported_by(path)}
    owners = packages_distributions()
    imported = {
        canonicalize_name(owners.get(module, [module])[0])
        for module in modules - sys.stdlib_module_names - {"boxnet"}
    }
    declared = {canonicalize_name(Requirement(each).name) for each in FOR_A_BOX["dependencies"]}
    assert imported == declared, "Change box-dependencies in pyproject.toml."


def test_its_extra_has_the_rest():
    extras = dict(FOR_A_BOX["optional-dependencies"])
    assert sorted(FOR_A_BOX["dependencies"] + extras.pop("full")) == sorted(WHOLE["dependencies"])
    assert extras == WHOLE["optional-dependencies"]


def test_a_later_build_is_a_newer_version_of_the_same_release():
    later = Version(tomllib.loads(box_project(TEXT, 1))["project"]["version"])
    assert later > Version(FOR_A_BOX["version"])
    assert later.public == WHOLE["version"]


@pytest.fixture
def install(tmp_path, monkeypatch):
    def record(installer, *left_out):
        folder = tmp_path / "boxnet-0+box.dist-info"
        folder.mkdir()
        wanted = [f'{name}>=1; extra == "full"' for name in left_out] + ['absent; extra == "s3"']
        lines = ["Name: boxnet", *(f"Requires-Dist: {each}" for each in wanted)]
        (folder / "METADATA").write_text("\n".join(lines))
        (folder / "INSTALLER").write_text(f"{installer}\n")
        monkeypatch.syspath_prepend(tmp_path)

    return record


@pytest.mark.parametrize("installer", ["pip", "uv"])
def test_other_commands_say_what_to_install(install, installer):
    install(installer, "numpy", "not-here[data]")
    outcome = run_boxnet("tracker", "--help")
    assert outcome.status == 1
    assert "lacks not-here." in outcome.err and "pip install ." in outcome.err
    assert ("pip install 'boxnet[full]'" in outcome.err) == (installer == "pip")
    assert run_boxnet("box", "--help").status == run_boxnet("--help").status == 0


def test_they_work_once_the_libraries_are_there(install):
    install("pip", "numpy")
    assert run_boxnet("init", "--help").status == 0
