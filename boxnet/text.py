"""Decoding text files as people save them. Every reader of such a file comes through here.

In order: a byte-order mark, the encoding that the user named, the zero bytes of unmarked UTF-16,
UTF-8, and last a legacy code page. Only the last is a guess, and it is logged as one.
"""

import codecs
import logging
import os
import re
import unicodedata

from boxnet.errors import BoxnetError

_log = logging.getLogger(__name__)

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_WESTERN = "cp1252"
# The code pages that writers of each language use, the most common first.
_CODE_PAGES = {
    "af ca da de en es eu fi fo fr ga gl id is it ms nb nl nn no pt sq sv sw tl": (
        _WESTERN,
        "mac_roman",
        "cp850",
    ),
    "bs cs hr hu pl ro sk sl": ("cp1250", "iso8859_2"),
    "be bg mk ru": ("cp1251", "koi8_r", "cp866"),
    "uk": ("cp1251", "koi8_u"),
    "sr": ("cp1250", "cp1251"),
    "el": ("cp1253", "iso8859_7"),
    "tr": ("cp1254",),
    "he": ("cp1255",),
    "ar fa ur": ("cp1256",),
    "et lt lv": ("cp1257",),
    "vi": ("cp1258",),
    "th": ("cp874",),
    "ja": ("cp932", "euc_jp"),
    "ko": ("cp949",),
    "zh": ("gb18030", "cp950"),
}
# The letters beyond ASCII in the alphabets that each Latin code page serves.
_ALPHABETS = {
    _WESTERN: "àâçéèêëîïôœùûü äöüß áéíñóúü àáâãçéêíóôõú àçèéìíïòóùú áéèëïóöü åäæéöø áæðéíóöúýþ",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "âçğıîöşûü",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž äõöšüž",
}
_ENOUGH_WORDS = 20  # fewer can fit an alphabet by chance
_WORD_EDGES = "¡¿«»°ºª²³©®£¥§·½¼¾´×÷"
_SAMPLE_BYTES = 64 * 1024  # ample for telling encodings apart
_NOT_TEXT = re.compile(r"[\x00-\x08\x0e-\x19]")
_LINE_END_ZEROS = re.compile(rb"(?<!\0)\0++(?=[\r\n]|\Z)|(?<=\n)\0+")
_MAX_MENDED_SHARE = 0.25  # of characters; beyond it, the file is something other than text


def decode_text(
    data: bytes,
    name: str,
    encoding: str | None = None,
    language: str | None = None,
    *,
    mend: bool = False,
) -> str:
    """Return the text with "\\n" line ends. `language`, such as "pt-BR", narrows a guess.

    With `mend`, a few bad bytes cost only themselves. That suits prose, and not names or numbers.
    """
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _wide_encoding(data) or _narrow_encoding(data, name, language)
    try:
        text = data.decode(codec)
    except LookupError:
        raise BoxnetError(
            f"There is no text encoding called {codec!r}. Examples are utf-8, cp1252 and cp1251."
        ) from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(codec, "replace").count("\n") + 1
        problem = f"{name}, line {line}, is not valid {codec} text."
        if not mend:
            raise BoxnetError(f"{problem} Save the file as UTF-8.") from None
        _log.warning("%s What cannot be read is shown as \ufffd.", problem)
        text = data.decode(codec, "replace")
    # Some programs end a file with Ctrl-Z, or a line or a file with zeros.
    text = re.sub(r"(?<!\0)\0++(?=[\r\n])|(?<=\n)\0+", "", text.lstrip("\ufeff").rstrip("\0\x1a"))
    if mend and len(_NOT_TEXT.findall(text)) < _MAX_MENDED_SHARE * len(text):
        text = _NOT_TEXT.sub("", text)
    if _NOT_TEXT.search(text):
        raise BoxnetError(f"{name} is not a text file. Save it as plain text in UTF-8.")
    return re.sub(r"\r\r\n|\r\n?", "\n", text)


def decode_name(name: str) -> str:
    """File names from old disks are not UTF-8, and names from macOS keep their accents apart."""
    if re.search("[\udc80-\udcff]", name):
        try:
            name = os.fsencode(name).decode()
        except UnicodeDecodeError:
            name = os.fsencode(name).decode(_WESTERN, "replace")
    return unicodedata.normalize("NFC", name)


def _wide_encoding(data: bytes) -> str | None:
    """Spaces, digits and line ends put zeros on one side of UTF-16's pairs, in any script."""
    sample = data[:_SAMPLE_BYTES].rstrip(b"\0")
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if len(data) % 2 or max(even, odd) * 50 <= len(sample) or b" --> " in sample:
        return None
    rest = _LINE_END_ZEROS.sub(b"", sample)
    if _decodes(rest, "utf-8") and not _NOT_TEXT.search(rest.decode()):
        return None  # The zeros only end lines.
    return "utf-16-be" if even > odd else "utf-16-le"


def _narrow_encoding(data: bytes, name: str, language: str | None) -> str:
    if _decodes(data, "utf-8") or _is_mostly_utf8(data):
        return "utf-8"
    code = re.split(r"[-_]", (language or "").lower())[0]
    usual = next((pages for codes, pages in _CODE_PAGES.items() if code in codes.split()), ())
    every = dict.fromkeys(page for pages in _CODE_PAGES.values() for page in pages)
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())
    candidates = [page for page in usual if _decodes(lines, page)]
    guess = _likeliest(lines, candidates or [page for page in every if _decodes(lines, page)])
    if guess is None and not candidates:
        raise BoxnetError(f"{name} is not text in any common encoding. Save it as UTF-8.")
    guess = guess or candidates[0]
    _log.warning(
        "%r is not UTF-8, and was read as %s. If that is wrong, save it as UTF-8.", name, guess
    )
    return guess


def _decodes(data: bytes, codec: str) -> bool:
    try:
        data.decode(codec)
    except UnicodeDecodeError:
        return False
    return True


def _is_mostly_utf8(data: bytes) -> bool:
    """UTF-8 with a stray byte is reported by line, since any code page would garble the rest."""
    text = data.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - stray > 2 * stray


def _likeliest(lines: bytes, candidates: list[str]) -> str | None:
    if len(candidates) < 2:
        return next(iter(candidates), None)
    if latin := _latin_code_page(lines[:_SAMPLE_BYTES], candidates):
        return latin
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    best = from_bytes(lines, cp_isolation=candidates).best()
    return best.encoding if best else None


def _latin_code_page(lines: bytes, candidates: list[str]) -> str | None:
    """The code page in which the words fit an alphabet. charset-normalizer mixes these up."""
    words = {page: _accented_words(lines.decode(page)) for page in candidates if page in _ALPHABETS}
    in_one_language = (
        page
        for page in words
        if any(_fit(words[page], [alphabet]) for alphabet in _ALPHABETS[page].split())
    )
    page = next(in_one_language, None)
    # A list of names may mix Western languages.
    is_western = _WESTERN in words and _fit(words[_WESTERN], _ALPHABETS[_WESTERN].split())
    return _WESTERN if is_western and (not page or len(words[page]) < _ENOUGH_WORDS) else page


def _accented_words(text: str) -> list[str]:
    words = re.findall(r"[A-Za-z\xa1-\xac\xae-\u02ff]+", text.replace("İ", "i").lower())
    return [word for word in (word.strip(_WORD_EDGES) for word in words) if not word.isascii()]


def _fit(words: list[str], alphabets: list[str]) -> bool:
    """Whether nearly every word can be spelled in one of the alphabets."""
    misfits = 0
    for word in words:
        accented = [letter for letter in word if not letter.isascii()]
        spelled = any(set(accented) <= set(alphabet) for alphabet in alphabets)
        misfits += not spelled or len(accented) == len(word) > 2
    return misfits * 25 <= len(words)
