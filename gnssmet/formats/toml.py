"""TOML as people save it: in any encoding, with curly quotes and with Windows paths."""

import re
import tomllib
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any

from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.formats.source import GUESSED_CODE_PAGE, decode

MAX_TOML_BYTES = 16 * 1024**2
# A comment, a literal string or a basic string: the places where a quote or a backslash can be.
_TOKEN = re.compile(r"""#.*|'[^'\n]*'|"(?:[^"\\\n]|\\"(?![ \t]*(?:[,\]}#]|$))|\\\\|\\)*+\"""", re.M)
_ESCAPE = re.compile(r'\\(?:["\\]|u[0-9A-Fa-f]{4}|U000[0-9A-Fa-f]{5})')
_TYPOGRAPHY = str.maketrans("“”„‘’\u00a0\u202f−", '"""\'\'  -')


def read_toml(file: Path) -> tuple[dict[str, Any], str]:
    """The file's tables, and its text. Raises InputError."""
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        remedy = "Check the path and its permissions."
        raise InputError(f"it cannot be opened ({error.strerror})", remedy, file) from None
    if len(data) > MAX_TOML_BYTES:
        cause = f"it holds more than {MAX_TOML_BYTES >> 20} MiB, the limit for settings"
        raise InputError(cause, "Give long lists as tables.", file)
    text, guessed = decode(data)
    if guessed and (named := re.search(r"""(?im)^[ \w.]*\bencoding *= *["']([\w-]+)""", text)):
        with suppress(LookupError, ValueError):  # the settings refuse an unknown one by name
            text, guessed = decode(data, named[1])
    tables = _parse(unicodedata.normalize("NFC", text), file)
    if guessed and not repr(tables).isascii():
        message = f"{file} is not Unicode, and is read as {GUESSED_CODE_PAGE}."
        warn("input", f"{message} If names look wrong, save it as UTF-8 or set reading.encoding.")
    return tables, text


def _parse(text: str, file: Path) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        return tomllib.loads(_TOKEN.sub(_with_literal_backslashes, text))
    # Repaired only after a failure: in a valid file, curly quotes are part of the text.
    text = re.sub(r"(?m)^```.*", "", text.translate(_TYPOGRAPHY))
    text = re.sub(r"(?im)= *(true|false) *(?=#|$)", lambda found: found[0].lower(), text)
    try:
        return tomllib.loads(_TOKEN.sub(_with_literal_backslashes, text))
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        remedy = 'Write key = value, with text in "quotes" and a point in numbers.'
        cause = f"it is not valid TOML ({str(error).split(' (at')[0]})"
        raise InputError(cause, remedy, file, int(line[1]) if line else None) from None


def _with_literal_backslashes(token: re.Match[str]) -> str:
    """No setting holds a line break or a tab, so `"data\\new"` is a path."""
    inside = token[0][1:-1]
    if token[0][0] != '"' or "\\" not in _ESCAPE.sub("", inside):
        return token[0]
    return '"' + inside.replace("\\", "\\\\") + '"'
