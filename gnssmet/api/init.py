"""`init`: a commented network.toml, written from the settings' own descriptions."""

import ast
import inspect
import json
import os
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from datetime import date, timedelta
from itertools import pairwise
from operator import attrgetter
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from gnssmet.config.network import NETWORK_FILE, PathLike, configure
from gnssmet.config.settings import FORMAT_VERSION, Settings
from gnssmet.core.errors import InputError, unwritable
from gnssmet.core.notices import listed
from gnssmet.geodesy.time import format_time
from gnssmet.inputs.files import SOLVED_KINDS, Inputs
from gnssmet.inputs.survey import survey
from gnssmet.storage.commit import replacing

REGION_FOLDER = "files"
NOT_FOR_RUNS = ("simulation",)


def init(
    paths: PathLike | Iterable[PathLike] = (),
    out: PathLike | None = None,
    *,
    bounds: Sequence[float] | str | None = None,
    start: date | str | None = None,
    end: date | str | None = None,
    source: str | None = None,
) -> Path:
    """Write a commented network.toml for some files or for a region, and return its path.

    `out` is the file or its folder; by default the current folder. No file is overwritten.
    `bounds` are south, north, west and east in degrees. `run` with `fetch=True` then downloads
    that region from `start` to `end`, by default for a day. `source` is `rinex` or `ngl`.
    """
    target = Path(out or ".")
    target = target if target.suffix.lower() == ".toml" else target / NETWORK_FILE
    if target.exists():
        raise InputError(
            "it exists already", "Edit it, remove it, or choose another with --out.", target
        )
    options = {
        "fetch.bounds_deg": bounds,
        "fetch.source": source,
        "time.start": start,
        "time.end": end,
    }
    options = {key: value for key, value in options.items() if value is not None}
    network = configure(paths, None, options)
    time = network.settings.time
    if bounds is None and not network.paths:
        raise InputError("Neither files nor a region are given", "Give paths, or --bounds.")
    if bounds is not None and time.start is None:
        raise InputError("A region needs a time", "Add --start, as in --start 2024-07-09.")
    with survey(network.paths, network.settings.reading) as inputs:
        found = _found(inputs)
    # A region gets a folder of its own, so that whatever lies beside the file is not read.
    folders = [target.parent / REGION_FOLDER] if bounds is not None else []
    stated: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "name": network.name if network.paths else _name_of(target),
        "inputs": [_seen_from(target.parent, path) for path in (*folders, *network.paths)],
        **{key: attrgetter(key)(network.settings) for key in options},
    }
    if folders and time.start and not time.end:
        stated["time.end"] = time.start + timedelta(days=1)
    try:
        for folder in (target.parent, *folders):
            folder.mkdir(parents=True, exist_ok=True)
        with replacing(target) as partial:
            partial.write_text("\n".join([*_comment(found), *_lines(stated)]) + "\n", "utf-8")
    except OSError as error:
        raise unwritable(error, "Choose another with --out.", target) from None
    return target


def sections() -> Iterator[tuple[str, str, dict[str, FieldInfo]]]:
    """Each section's name, purpose and fields; the top level comes first, without a name."""
    fields = _documented(Settings)
    tables = {
        name: type(f.default) for name, f in fields.items() if isinstance(f.default, BaseModel)
    }
    yield "", Settings.__doc__ or "", {name: f for name, f in fields.items() if name not in tables}
    for name, model in tables.items():
        yield name, model.__doc__ or "", _documented(model)


def _documented(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """The fields, each described by its docstring. pydantic would read those at every import."""
    (definition,) = ast.parse(inspect.getsource(model)).body
    fields = {name: copy(field) for name, field in model.model_fields.items()}
    for statement, following in pairwise(ast.iter_child_nodes(definition)):
        match statement, following:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                fields[name].description = inspect.cleandoc(text)
    return fields


def _lines(stated: dict[str, Any]) -> Iterator[str]:
    for name, _, fields in sections():
        if name in NOT_FOR_RUNS:
            continue
        yield from ["", f"[{name}]"] if name else [""]
        for key, field in fields.items():
            if name == "fetch" and "://" in str(field.default):
                continue  # a copy would go stale when an archive moves
            yield from _comment(field.description or "")
            if (dotted := f"{name}.{key}".lstrip(".")) in stated:
                yield f"{key} = {as_toml(stated[dotted])}"
            else:
                default = field.get_default(call_default_factory=True)
                yield f"#{key} =" + ("" if default is None else f" {as_toml(default)}")


def _found(inputs: Inputs) -> str:
    text = "Settings for gnssmet. To change a default, remove the # before its key."
    spans = [file.span for file in inputs.of_kind(*SOLVED_KINDS) if file.span]
    if spans:
        start, end = min(span[0] for span in spans), max(span[1] for span in spans)
        stations = listed(sorted(set(inputs.names.values())), most=100)
        text += (
            f" The files run from {format_time(start)} to {format_time(end)} and hold {stations}."
        )
    return text


def _comment(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.wrap(
        " ".join(printable.split()), 98, initial_indent="# ", subsequent_indent="# "
    )


def _name_of(target: Path) -> str:
    return target.resolve().parent.name if target.name == NETWORK_FILE else target.stem


def _seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def as_toml(value: Any) -> str:
    """JSON spells the defaults as TOML does, as long as tables among them are empty."""
    return json.dumps(to_jsonable_python(value), ensure_ascii=False)
