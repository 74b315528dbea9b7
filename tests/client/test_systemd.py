import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.needs import need_program

UNITS = Path(__file__).parents[2] / "deploy" / "systemd"
MOST_EXPOSURE = 15  # of 100, as systemd scores it; a unit with no hardening has over 90


@pytest.mark.parametrize("daemon", ["box", "tracker", "server"])
def test_the_unit_is_valid_and_hardened(daemon, tmp_path):
    name = f"boxnet-{daemon}"
    text = (UNITS / f"{name}.service").read_text()
    assert f"\nUser={name}\n" in text and f"\nu {name} " in (UNITS / "sysusers.conf").read_text()
    unit = tmp_path / f"{name}.service"
    # systemd insists that the program exists.
    unit.write_text(text.replace("/opt/boxnet/bin/boxnet", f"{sys.executable} -m boxnet"))
    analyze = need_program("systemd-analyze")

    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and name not in verified.stderr, verified.stderr
    score = [analyze, "security", "--offline=true", f"--threshold={MOST_EXPOSURE}", unit]
    scored = subprocess.run(score, capture_output=True, text=True)
    assert scored.returncode == 0, scored.stdout + scored.stderr
