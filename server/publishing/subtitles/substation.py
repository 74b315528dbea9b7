"""ASS and SSA, through pysubs2. Italics, bold and underline stay, and typesetting goes."""

import html
import re
import warnings
from collections.abc import Mapping

from pysubs2 import SSAFile, SSAStyle
from pysubs2.formats.substation import parse_tags

from boxnet.limits import MAX_CUE_CHARS
from server.publishing.subtitles.cues import Cue

_LINE = re.compile(r"\s*(dialogue|style)\s*:(.*)", re.IGNORECASE)
_EMPHASES = (("i", "italic"), ("b", "bold"), ("u", "underline"))


def is_substation(text: str) -> bool:
    return bool(re.search(r"^[ \t]*\[(script info|events)\]", text, re.IGNORECASE | re.MULTILINE))


def read_substation(text: str) -> tuple[list[Cue], list[int]]:
    """The cues, and the numbers of the lines that cannot be read."""
    dialect = "ssa" if "[v4 styles]" in text.lower() else "ass"
    styles: dict[str, SSAStyle] = {}
    cues, spoilt = [], []
    # Line by line, because pysubs2 gives up on a whole file for one bad field.
    for number, line in enumerate(text.split("\n"), 1):
        if not (match := _LINE.match(line)):
            continue
        is_cue = match[1].lower() == "dialogue"
        try:
            with warnings.catch_warnings(action="ignore"):
                read = SSAFile.from_string(f"{match[1].title()}:{match[2]}", dialect)
        except (ValueError, IndexError):
            spoilt += [number] * is_cue
            continue
        styles.update(read.styles)
        for event in read.events:
            cues.append(
                Cue(event.start, event.end, from_ass_markup(event.text, styles, event.style))
            )
    return list(dict.fromkeys(cues)), spoilt  # Outlines and shadows repeat a line on each layer.


def from_ass_markup(text: str, styles: Mapping[str, SSAStyle] = {}, style: str = "") -> str:
    # A style's own bold is its typeface, and no emphasis.
    base = SSAStyle(italic=style in styles and styles[style].italic)
    parts = []
    for fragment, look in parse_tags(text[:MAX_CUE_CHARS], base):
        if fragment and not look.drawing:
            shown = re.sub(r"\\[nh]", " ", html.escape(fragment, quote=False)).replace("\\N", "\n")
            for tag, emphasis in _EMPHASES:
                shown = f"<{tag}>{shown}</{tag}>" if getattr(look, emphasis) else shown
            parts.append(shown)
    return "".join(parts)
