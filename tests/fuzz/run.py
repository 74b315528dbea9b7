"""Fuzz our parsers with atheris, side by side, and print how many inputs each took.

    python -m tests.fuzz.run --minutes 10 [frames manifests ...]

Inputs that reached new code stay in --folder for the next run, beside each log and any input that
failed. Copy a failed input into tests/fuzz/found/TARGET/, where the test suite replays it.
"""

import argparse
import logging
import os
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

MAX_INPUT_BYTES = 4096
HANG_SECONDS = 60


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("targets", nargs="*")
    parser.add_argument("--minutes", type=float, default=10, help="of CPU, for each target")
    parser.add_argument("--folder", type=Path, default=Path("build/fuzz"))
    parser.add_argument("--here", action="store_true", help="fuzz one target in this process")
    options = parser.parse_args()
    if options.here:
        fuzz(options.targets[0], options.folder, options.minutes)
    from tests.fuzz.targets import TARGETS

    if unknown := set(options.targets) - TARGETS.keys():
        parser.error(f"{', '.join(unknown)}: the targets are {', '.join(TARGETS)}")
    options.folder.mkdir(parents=True, exist_ok=True)
    runs = {name: launch(name, options) for name in options.targets or TARGETS}
    passed = [report(name, process, options.folder) for name, process in runs.items()]
    sys.exit(0 if all(passed) else 1)


def launch(name, options):
    arguments = [name, "--here", f"--minutes={options.minutes}", f"--folder={options.folder}"]
    with (options.folder / f"{name}.log").open("wb") as log:
        argv = [sys.executable, "-m", "tests.fuzz.run", *arguments]
        return subprocess.Popen(argv, stdout=log, stderr=log)


def report(name, process, folder):
    _, status, usage = os.wait4(process.pid, 0)
    log = folder / f"{name}.log"
    counts = re.findall(r"number_of_executed_units: (\d+)", log.read_text(errors="replace"))
    executions = int(counts[-1]) if counts else 0
    verdict = f"FAILED, see {log}" if status else "passed"
    seconds = usage.ru_utime + usage.ru_stime
    print(f"{name:16} {executions:12,} inputs in {seconds:4.0f} s of CPU  {verdict}", flush=True)
    return not status


def fuzz(name, folder, minutes):
    """Ends the process."""
    import atheris

    with atheris.instrument_imports(include=["boxnet", "server", "tracker", "swarmlab"]):
        from tests.fuzz.targets import TARGETS

    logging.disable()
    corpus = folder / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(TARGETS[name].seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    flags = {
        "max_len": MAX_INPUT_BYTES,
        "timeout": HANG_SECONDS,
        "artifact_prefix": f"{corpus}-",
        "print_final_stats": 1,
    }
    argv = [sys.argv[0], str(corpus), *(f"-{flag}={value}" for flag, value in flags.items())]
    atheris.Setup(argv, TARGETS[name].check)
    threading.Thread(target=stop_after, args=[minutes * 60], daemon=True).start()
    atheris.Fuzz()


def stop_after(cpu_seconds):
    """libFuzzer's own limit is in wall time, of which a busy machine gives each target little."""
    while time.process_time() < cpu_seconds:
        time.sleep(1)
    os.kill(os.getpid(), signal.SIGUSR1)


if __name__ == "__main__":
    main()
