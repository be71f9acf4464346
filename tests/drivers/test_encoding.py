"""Short texts with a few special letters read right in every encoding that Windows offers."""

import codecs
from itertools import product

import pytest

from drivers.encoding import decode

WESTERN = ["ia", "µs", "°C", "é", "Größe", "m/s²", "Pressão", "€", "“x”", "Ø", "# –", '"', "["]
OTHER = ["Ω", "Ток", "Prąd", "電流"]


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_a_short_text_reads_back(mark, encoding):
    names = WESTERN if encoding == "cp1252" else WESTERN + OTHER
    for first, second, rows in product(names, names, (0, 3)):
        text = f"{first};{second}" + "\r\n1,5;-2" * rows
        assert decode(mark + text.encode(encoding)).text == text


@pytest.mark.parametrize("data", [b"", b"\x81", bytes(range(256))])
def test_any_bytes_give_text(data):
    assert len(decode(data).text) == len(data)
