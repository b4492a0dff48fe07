"""Tables as the rows that JSON holds, and what is answered without any file."""

import math
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from gnssmet.api.delay import delay
from gnssmet.atmosphere.delay_models import DELAY_MODELS, model_name
from gnssmet.atmosphere.water import MEAN_TEMPERATURES
from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.source import BZIP2, COMPRESS, GZIP, ZIP, Source
from gnssmet.formats.tables.user_tables import read_points

Rows = list[dict[str, Any]]
Answer = tuple[Rows, list[str]]
"""Rows, and the warnings that go with them."""

MODEL_NAMES = (*DELAY_MODELS, *MEAN_TEMPERATURES)


def to_rows(table: pd.DataFrame) -> Rows:
    """Times become ISO 8601, and what is missing None."""
    names = list(table.columns)
    return [dict(zip(names, map(_plain, row), strict=True)) for row in table.to_numpy(object)]


def to_csv(rows: Rows) -> bytes:
    """As the commands print them."""
    return b"".join(csv_blocks(pd.DataFrame(rows)))


def model_delays(model: str, *arguments: Any, **surface: Any) -> Answer:
    """`delay`, for a model's name but never a file's."""
    name = model.lower() if model.lower() in MEAN_TEMPERATURES else model_name(model)
    with collect() as notices:
        table = delay(name, *arguments, **surface)
    return to_rows(table), [notice.message for notice in notices]


def uploaded_points(content: bytes) -> Answer:
    """The points of a table, read as `sample` reads its file."""
    if content.startswith((GZIP, BZIP2, COMPRESS, ZIP)):  # or no limit of size would hold
        raise InputError("The table is compressed", "Send it as plain text, such as CSV.")
    with tempfile.TemporaryDirectory() as folder, collect() as notices:
        path = Path(folder) / "table"
        path.write_bytes(content)
        try:
            rows = to_rows(read_points(Source(path)))
        except InputError as error:
            raise InputError(error.cause, error.remedy, "The table", error.line) from None
    return rows, [notice.message.replace(str(path), "The table") for notice in notices]


def _plain(value: Any) -> Any:
    if value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value.isoformat() if isinstance(value, pd.Timestamp) else value
