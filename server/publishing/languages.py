"""The names by which subtitle files give their language."""

import re

# ISO 639-1 code, the language's own name for itself, then its ISO 639-2 codes and English name.
_TABLE = """
ar العربية ara arabic; bg Български bul bulgarian; bn বাংলা ben bengali; bs Bosanski bos bosnian;
ca Català cat catalan; cs Čeština ces cze czech; da Dansk dan danish; de Deutsch deu ger german;
el Ελληνικά ell gre greek; en English eng; es Español spa spanish; et Eesti est estonian;
eu Euskara eus baq basque; fa فارسی fas per persian; fi Suomi fin finnish;
fr Français fra fre french; gl Galego glg galician; he עברית heb hebrew; hi हिन्दी hin hindi;
hr Hrvatski hrv croatian; hu Magyar hun hungarian; id Indonesia ind indonesian;
is Íslenska isl ice icelandic; it Italiano ita italian; ja 日本語 jpn jp japanese;
ko 한국어 kor korean; lt Lietuvių lit lithuanian; lv Latviešu lav latvian;
mk Македонски mkd mac macedonian; ms Melayu msa may malay; nb Bokmål nob;
nl Nederlands nld dut dutch; no Norsk nor norwegian; pl Polski pol polish;
pt Português por portuguese; ro Română ron rum romanian; ru Русский rus russian;
sk Slovenčina slk slo slovak; sl Slovenščina slv slovenian; sq Shqip sqi alb albanian;
sr Srpski srp serbian; sv Svenska swe swedish; ta தமிழ் tam tamil; th ไทย tha thai;
tr Türkçe tur turkish; uk Українська ukr ukrainian; ur اردو urd urdu;
vi Tiếng_Việt vie vietnamese; zh 中文 zho chi chs cht chinese
"""
_ROWS = [row.split() for row in _TABLE.split(";")]
_OWN_NAMES = {row[0]: row[1].replace("_", " ") for row in _ROWS}
_CODES = {name.casefold(): row[0] for row in _ROWS for name in row}


def language_code(word: str) -> str | None:
    """The code that a lower-case word stands for. Any two letters are taken for a code."""
    return _CODES.get(word) or (word if re.fullmatch("[a-z]{2}", word) else None)


def language_name(code: str) -> str:
    return _OWN_NAMES.get(code, code)
