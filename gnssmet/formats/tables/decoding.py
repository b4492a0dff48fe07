"""Text from files that people save, in whatever encoding their programs chose."""

import codecs
import re
from typing import NamedTuple

# UTF-32's marks begin with UTF-16's, so they come first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
GUESSED_CODE_PAGE = "cp1252"


class Decoded(NamedTuple):
    """Text with Unix line ends."""

    text: str
    guessed: bool
    """Whether letters beyond ASCII rest on a guess at the code page."""


def decode(data: bytes, code_page: str | None = None) -> Decoded:
    """Unicode is recognised. Other bytes are taken to be of `code_page`, or else Western."""
    guessed = False
    if wide := _wide_encoding(data):
        text = data.decode(wide, "replace")
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            guessed = code_page is None
            text = data.decode(code_page, "replace") if code_page else _mixed(data)
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return Decoded(re.sub(r"\r+\n?", "\n", text) if "\r" in text else text, guessed)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in each Latin letter.
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if min(even, odd) == 0 and max(even, odd) > len(data[:200]) / 4:
        return "utf-16-be" if even else "utf-16-le"
    return None


def _mixed(data: bytes) -> str:
    """UTF-8 where it is valid, so that one stray byte does not garble the rest."""
    letters = bytes(range(128, 256)).decode(GUESSED_CODE_PAGE, "replace")
    return data.decode(errors="surrogateescape").translate(dict(enumerate(letters, 0xDC80)))
