"""Reading text as a file."""

import tempfile
from pathlib import Path

from gnssmet.formats.recognise import recognise
from gnssmet.formats.settings import ReadingSettings
from gnssmet.formats.source import Source


def read(content, name="file.txt", reader=None, **hints):
    """What its format makes of some text or bytes, or of the file at a path."""
    with tempfile.TemporaryDirectory() as folder:
        path = content
        if not isinstance(content, Path):
            path = Path(folder, name)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        source = Source(path, hints=ReadingSettings(**hints))
        return (reader or recognise(source).read)(source)


def said(notices):
    return " ".join(notice.message for notice in notices)
