import codecs
import subprocess
import sys

import pytest

from boxnet.errors import BoxnetError
from boxnet.text import decode_text

# Language, code page, text.
SAMPLES = [
    ("fr", "cp1252", "Où est passé l’été ? Ça m’étonne, mon cœur.\n"
        "Il était déjà là, à côté de la fenêtre."),
    ("de", "cp1252", "Schöne Grüße aus München.\n"
        "Das wäre natürlich für uns größer als üblich."),
    ("es", "cp1252", "¿Qué pasó mañana? ¡No lo sé!\n"
        "El niño está aquí con su tía, según él."),
    ("pt-BR", "cp1252", "Não sei se você já viu a televisão.\n"
        "O coração dele é tão grande, irmã."),
    ("sv", "cp1252", "Jag är här för att träffa någon.\n"
        "Vi måste gå över ån före kvällen."),
    ("pl", "cp1250", "Cześć, jak się masz? Już późno.\n"
        "Muszę iść do domu, mąż był wczoraj w łóżku."),
    ("pl", "iso8859_2", "Cześć, jak się masz? Już późno.\n"
        "Muszę iść do domu, mąż był wczoraj w łóżku."),
    ("cs", "cp1250", "Děkuji, příště přijdu dřív.\n"
        "Řekl, že večer ještě něco může udělat, když chceš."),
    ("hu", "cp1250", "Először a hűtőszekrényből vettük elő.\n"
        "Később különös körülmények között eltűnt."),
    ("ru", "cp1251", "Привет, как твои дела сегодня?\n"
        "Я не знаю, что он хотел сказать этим вечером."),
    ("ru", "koi8_r", "Привет, как твои дела сегодня?\n"
        "Я не знаю, что он хотел сказать этим вечером."),
    ("el", "cp1253", "Καλημέρα, τι κάνεις σήμερα;\n"
        "Δεν ξέρω τι ήθελε να πει αυτό το βράδυ."),
    ("tr", "cp1254", "Günaydın, nasılsın bugün?\n"
        "Akşam ne söylemek istediğini bilmiyorum, değil mi?"),
    ("he", "cp1255", "שלום, מה שלומך היום?\n"
        "אני לא יודע מה הוא רצה להגיד הערב."),
    ("ar", "cp1256", "مرحبا، كيف حالك اليوم؟\n"
        "لا أعرف ماذا كان يريد أن يقول هذا المساء."),
    ("ja", "cp932", "こんにちは、今日は元気ですか。\n"
        "彼が今夜何を言いたかったのか分かりません。"),
    ("ko", "cp949", "안녕하세요, 오늘 기분이 어떠세요?\n"
        "그가 오늘 밤 무슨 말을 하려고 했는지 모르겠어요."),
    ("zh", "gb18030", "你好，今天过得怎么样？\n"
        "我不知道他今天晚上想说什么，我们一起去看看。"),
    ("zh-TW", "cp950", "你好，今天過得怎麼樣？\n"
        "我不知道他今天晚上想說什麼，我們一起去看看。"),
]  # fmt: skip
TEXT = "title,views\nL’été 日本,3\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be"])
def test_unicode_reads_alike_however_it_was_saved(codec, mark, newline):
    assert decode_text((mark + TEXT.replace("\n", newline)).encode(codec), "a.csv") == TEXT


@pytest.mark.parametrize("hinted", [True, False])
@pytest.mark.parametrize(("language", "codec", "text"), SAMPLES, ids=[s[0] + s[1] for s in SAMPLES])
def test_code_pages_are_told_apart(language, codec, text, hinted):
    assert decode_text(text.encode(codec), "a.srt", language=language if hinted else None) == text


@pytest.mark.parametrize(
    "text",
    ['zone = "Café"', "Amélie,12", "Müller – “Zürich”,3", "£5 €6", "Señor,1\nNaïve,2", "Blåbær"],
)
def test_a_few_accents_are_taken_for_western_and_the_guess_is_logged(text, caplog):
    assert decode_text(text.encode("cp1252"), "a.csv") == text
    assert "a.csv" in caplog.text
    assert "cp1252" in caplog.text


def test_zeros_at_the_ends_of_lines_are_dropped():
    assert decode_text(TEXT.replace("\n", "\0\n").encode(), "a.csv") == TEXT
    assert decode_text(b"ab\0\r\ncd\0\r\n", "a.csv") == "ab\ncd\n"


def test_a_named_encoding_is_obeyed_but_a_mark_outranks_it():
    assert decode_text(b"\xe9", "a", "cp1251") == "й"
    assert decode_text(codecs.BOM_UTF8 + "é".encode(), "a", "cp1251") == "é"
    assert decode_text("é".encode("utf-32"), "a") == "é"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"one\ntwo \xe9", "utf-8", "a.csv, line 2"),
        ("été à Noël\n\n".encode() + b"\xe9t", None, "a.csv, line 3"),
        (b"text", "klingon", "no text encoding called 'klingon'"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x00\x00", None, "a.csv is not a text file"),
    ],
)
def test_what_cannot_be_read_is_explained(data, encoding, message):
    with pytest.raises(BoxnetError, match=message):
        decode_text(data, "a.csv", encoding)


def test_a_box_pays_for_no_heavy_import():
    code = (
        "import sys, boxnet.text, boxnet.media.manifest, boxnet.media.catalog, server.library;"
        "boxnet.text.decode_text('é'.encode(), 'a');"
        "print(sorted({'charset_normalizer', 'numpy', 'av'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
