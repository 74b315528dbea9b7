"""Running one paper's experiments, and showing and saving what they found."""

import importlib
import importlib.util
import sys
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from boxnet.errors import BoxnetError
from boxnet.files import write_atomically
from swarmlab.papers.study import Study
from swarmlab.papers.verdicts import Verdict


def judge(name: str, study: Study) -> list[Verdict]:
    claims = importlib.import_module(f"swarmlab.papers.{name}.claims").CLAIMS
    importlib.import_module(f"swarmlab.papers.{name}.experiments").run(study)
    return [
        Verdict(claim, study.found[key], study.parts.get(key, {})) for key, claim in claims.items()
    ]


def reproduce(name: str, seed: int, out: Path, *, quick: bool) -> list[Verdict]:
    can_plot = importlib.util.find_spec("matplotlib") is not None
    if can_plot:
        _make_folder(out)  # before the long run, so that a bad path wastes nothing
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        study = Study(seed, quick, lambda steps, label: bars.track(steps, description=label))
        verdicts = judge(name, study)
    if not can_plot:
        _note("No plots: they need matplotlib. Install it with `pip install matplotlib`.")
        return verdicts
    from swarmlab.papers.plots import draw

    try:
        for chart in study.charts:
            path = out / f"{name}-{chart.name}.png"
            write_atomically(path, draw(chart))
            _note(f"Wrote {path}")
    except OSError as error:
        _note(f"No plots: cannot write to {out}: {error.strerror}. Choose another --out.")
    return verdicts


def show(verdicts: Sequence[Verdict]) -> None:
    table, causes = Table(box=None), []
    table.add_column("Claim")
    for heading in "Paper", "Accepted", "Measured", "Holds":
        table.add_column(heading, justify="right", no_wrap=True)
    for verdict in verdicts:
        claim, holds = verdict.claim, Text("yes", "green")
        measured = claim.show(verdict.measured)
        if verdict.spread is not None:
            measured += f" ± {claim.show(verdict.spread)}"
        if verdict.cause:
            if verdict.cause not in causes:
                causes.append(verdict.cause)
            holds = Text(f"no ({causes.index(verdict.cause) + 1})", "red")
        text = Text(claim.text)
        if parts := [f"{name} {claim.show(part)}" for name, part in verdict.parts.items()]:
            text.append(f" ({', '.join(parts)})", "dim")
        table.add_row(text, claim.show(claim.paper), claim.accepted, measured, holds)
    console = Console(highlight=False, markup=False)
    console.print(table)
    held = sum(verdict.holds for verdict in verdicts)
    console.print(f"\n{held} of {len(verdicts)} claims hold. ± is a 95% confidence interval.")
    for number, cause in enumerate(causes, 1):
        console.print(f"({number}) Likely cause: {cause}")


def _make_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BoxnetError(
            f"Cannot make the folder {out} for plots: {error.strerror}. Choose another --out."
        ) from None


def _note(text: str) -> None:
    print(text, file=sys.stderr)
