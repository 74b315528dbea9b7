"""`boxnet lab paper` and `boxnet size`."""

import json as json_module
from dataclasses import asdict
from pathlib import Path
from typing import Literal

from boxnet import limits
from boxnet.cli.arguments import Flag, require
from boxnet.cli.options import parsed
from swarmlab.papers.sizing import SIMULATED_COPIES, Sizing, size_network

PaperName = Literal["viennot", "garbacki", "zhao", "dyaberi", "annapureddy"]


def paper(
    name: PaperName,
    /,
    *,
    seed: int = 0,
    out: Path = Path("plots"),
    quick: Flag = False,
    json: Flag = False,
) -> None:
    """Run a paper's experiments on boxnet's own policy, and say which of its claims hold.

    Examples:
      boxnet lab paper viennot
      boxnet lab paper zhao --seed 3 --out figures --json

    Parameters
    ----------
    name
        The paper, by its first author.
    seed
        Another seed repeats the experiments with other random choices.
    out
        The folder for plots, which need matplotlib.
    quick
        Run far below the paper's sizes, in seconds. Its figures then do not apply.
    json
        Print JSON.
    """
    from swarmlab.papers import running

    require(seed >= 0, "--seed must be 0 or more.")
    verdicts = running.reproduce(name, seed, out, quick=quick)
    if json:
        print(json_module.dumps([verdict.to_json() for verdict in verdicts]))
    else:
        running.show(verdicts)


def size(
    *,
    boxes: int,
    upload: str,
    storage: str,
    bitrate: str = "4Mbit",
    duration: str = "90min",
    stripes: int = 16,
    viewers: int | None = None,
    margin: float = 0.19,
    json: Flag = False,
) -> None:
    """Say, by the papers' bounds, what a network of boxes can carry without its server.

    Examples:
      boxnet size --boxes 1000 --upload 5Mbit --storage 100GB
      boxnet size --boxes 1000 --upload 2Mbit --storage 50GB --bitrate 4Mbit --viewers 300

    Parameters
    ----------
    boxes
        How many boxes are online.
    upload
        Each box's upload.
    storage
        What each box keeps for the network.
    bitrate
        Each video's bitrate.
    duration
        Each video's length.
    stripes
        How many stripes a viewer needs, which is the blocks in a segment.
    viewers
        The largest crowd on one video; the default is every box.
    margin
        The share of upload that is not counted on, which is Zhao's epsilon.
    json
        Print JSON.
    """
    from boxnet.units import parse_duration, parse_rate, parse_size

    viewers = boxes if viewers is None else viewers
    require(
        1 <= boxes <= limits.MAX_SIZED_BOXES,
        f"--boxes must be from 1 to {limits.MAX_SIZED_BOXES:,}.",
    )
    require(1 <= viewers <= boxes, "--viewers must be from 1 to --boxes.")
    require(
        1 <= stripes <= limits.MAX_SEGMENT_BLOCKS,
        f"--stripes must be 1 to {limits.MAX_SEGMENT_BLOCKS}.",
    )
    require(0 <= margin < 1, "--margin must be at least 0 and below 1, such as 0.19.")
    rate = parsed("--bitrate", parse_rate, bitrate)
    video_bytes = rate * parsed("--duration", parse_duration, duration)
    require(
        1 <= video_bytes < float("inf"),
        "--bitrate and --duration must be limited and above 0, such as 4Mbit and 90min.",
    )
    ratio = parsed("--upload", parse_rate, upload) / rate
    require(
        ratio <= limits.MAX_SIZED_UPLOAD_RATIO,
        f"--upload must be at most {limits.MAX_SIZED_UPLOAD_RATIO:,.0f} times --bitrate, "
        "such as 5Mbit.",
    )
    videos = parsed("--storage", parse_size, storage) / video_bytes
    sizing = size_network(boxes, viewers, ratio, videos, stripes, margin)
    print(json_module.dumps(asdict(sizing)) if json else _described(sizing, viewers))


def _described(sizing: Sizing, viewers: int) -> str:
    sections = {
        "Scales": [
            f"{'Yes' if sizing.scales else 'No'}. Upload is {sizing.upload_ratio:.3f} times the "
            f"bitrate; serving every box at once takes {sizing.least_upload_ratio:.3f}.",
            f"All uplinks together can carry {1 - sizing.least_server_share:.0%} of what "
            f"{viewers:,} viewers watch.",
        ],
        "Catalog": _catalog_lines(sizing),
        "Crowd": _crowd_lines(sizing, viewers),
        "Neighbours": [
            f"{sizing.neighbours:,} in boxnet; {sizing.neighbours_simulated:,} in Zhao's "
            "simulations; "
            + (
                f"{sizing.neighbours_proven:,} by Zhao's proof."
                if sizing.neighbours_proven
                else "Zhao's proof needs more upload or a larger crowd."
            )
        ],
        "Helper boxes": [_helper_line(sizing, viewers)],
    }
    return "\n".join(
        f"{'' if number else heading:14}{line}"
        for heading, lines in sections.items()
        for number, line in enumerate(lines)
    )


def _catalog_lines(sizing: Sizing) -> list[str]:
    lines = [
        f"{sizing.catalog_one_copy:,} videos fit once.",
        f"{sizing.catalog_simulated:,} fit {SIMULATED_COPIES} times, "
        "as Viennot's simulations need with plain copies.",
    ]
    if sizing.catalog_proven is None:
        return [*lines, "No catalog that grows with the network is safe without the server."]
    proven = f"{sizing.catalog_proven:,} fit {sizing.proven_copies} times"
    return [*lines, f"{proven}, as Viennot's proof needs against any requests."]


def _crowd_lines(sizing: Sizing, viewers: int) -> list[str]:
    if sizing.delays_to_fill is None:
        return ["Its own upload cannot make it grow: it needs helper boxes or the server."]
    return [
        f"May grow {sizing.growth_granted:.3f} times in each start-up delay; "
        f"no scheduler passes {sizing.growth_limit:.3f}.",
        f"From 1 viewer to {viewers:,} takes {sizing.delays_to_fill:,} start-up delays.",
    ]


def _helper_line(sizing: Sizing, viewers: int) -> str:
    if sizing.helper_boxes is None:
        return "No number would do, since boxes have no upload."
    line = f"{sizing.helper_boxes:,} for {viewers:,} viewers; {sizing.idle_boxes:,} boxes are idle."
    return line + (" That is too few." if sizing.helper_boxes > sizing.idle_boxes else "")
