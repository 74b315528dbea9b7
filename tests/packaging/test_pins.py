"""deploy/pins.txt keeps up with pyproject.toml. If it does not, run `make pins UPGRADE=`."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
CONFIG = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PROJECT = CONFIG["project"]
FOR_USERS = [
    *PROJECT["dependencies"],
    *(each for extra in PROJECT["optional-dependencies"].values() for each in extra),
]
DECLARED = [*FOR_USERS, *CONFIG["build-system"]["requires"], *CONFIG["dependency-groups"]["dev"]]
LINES = (ROOT / "deploy/pins.txt").read_text("utf-8").splitlines()
PINS = [Requirement(line) for line in LINES if not line.startswith("#")]
PYTHONS = [each.rpartition(" ")[2] for each in PROJECT["classifiers"] if ":: Python :: 3." in each]


@pytest.mark.parametrize("python", PYTHONS)
def test_every_dependency_is_pinned_within_its_range(python):
    machine = {"python_version": python, "python_full_version": f"{python}.0"}
    machine |= {"sys_platform": "linux"}
    pinned = {
        canonicalize_name(pin.name): str(pin.specifier).removeprefix("==")
        for pin in PINS
        if not pin.marker or pin.marker.evaluate(machine)
    }

    def is_met(wanted):
        version = pinned.get(canonicalize_name(wanted.name))
        return version and version in wanted.specifier

    lagging = [each for each in DECLARED if not is_met(Requirement(each))]
    assert lagging == [], "Run `make pins UPGRADE=`."


def test_pins_are_only_names_and_versions():
    assert [line for line in LINES if "/" in line] == []
    assert {specifier.operator for pin in PINS for specifier in pin.specifier} == {"=="}


def test_every_dependency_declares_its_lowest_version():
    assert [each for each in FOR_USERS if ">=" not in str(Requirement(each).specifier)] == []
