"""Loading a network: from paths, network.toml, a preset and overrides to validated settings."""

import difflib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ValidationError

from gnssmet.config.settings import FORMAT_VERSION, PRESETS, Settings
from gnssmet.core.errors import InputError
from gnssmet.formats.netcdf import check_version
from gnssmet.formats.toml import read_toml
from gnssmet.geodesy.time import ALL_TIME, Span

PathLike = str | os.PathLike[str]
Overrides = Mapping[str, Any]
"""Settings by dotted key, such as `{"map.grid_km": 2}`."""

NETWORK_FILE = "network.toml"


@dataclass(frozen=True)
class Network:
    """What a command is pointed at."""

    name: str
    paths: tuple[Path, ...]
    """The files and folders to search."""
    settings: Settings
    file: Path | None = None
    """The network.toml, if there is one."""

    @property
    def default_folder(self) -> Path:
        """Where results go unless the user says otherwise."""
        return Path("outputs") / (
            re.sub(r"[^\w.-]+", "-", self.name).strip(".-")[:100] or "network"
        )


def configure(
    paths: PathLike | Iterable[PathLike],
    preset: str | None = None,
    overrides: Overrides | None = None,
) -> Network:
    """Settings come from the defaults, then network.toml, then the preset, then the overrides."""
    given = (
        [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    )
    for path in given:
        if not path.exists():
            raise InputError("there is no such file or folder", "Check the path.", path)
    named = [path for path in given if path.suffix.lower() == ".toml" and path.is_file()]
    beside = [path / NETWORK_FILE for path in given if (path / NETWORK_FILE).is_file()]
    files = list({path.resolve(): path for path in named or beside}.values())
    if len(files) > 1:
        raise InputError(
            f"Both {files[0]} and {files[1]} hold settings", "Name the one to use as a path."
        )
    file = files[0] if files else None
    stored, text = read_toml(file) if file else ({}, "")
    settings = resolve_settings(stored, preset, overrides, file, text)
    data = [path for path in given if path not in named]
    if file:
        # Where the user names the data, the file's default of its own folder does not apply.
        stated = "inputs" in settings.model_fields_set or not data
        data += [_input_path(file, text) for text in settings.inputs if stated]
    name = settings.name or _default_name(file, given)
    return Network(
        name, tuple(dict.fromkeys(data)), settings.model_copy(update={"name": name}), file
    )


def resolve_settings(
    stored: Mapping[str, Any],
    preset: str | None,
    overrides: Overrides | None,
    file: Path | None = None,
    text: str = "",
) -> Settings:
    """Validated settings. A preset named in a file yields to that file's own keys."""
    stored = _normalised(stored, Settings, file)
    if isinstance(version := stored.get("format_version"), int):
        check_version(version, FORMAT_VERSION, file)
    changes = _normalised(nested(overrides or {}), Settings)
    preset = preset or changes.get("preset")
    layers = [_preset(stored.get("preset")), stored, _preset(preset), changes]
    merged: dict[str, Any] = {}
    for layer in layers:
        merged = _merge(merged, layer)
    try:
        return Settings.model_validate(merged)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        place = [part for part in error["loc"] if isinstance(part, str)]
        key, from_file = ".".join(place), bool(place) and not _holds(changes, place)
        if error["type"] == "extra_forbidden":
            value = error["input"]
            key += f".{next(iter(value))}" if isinstance(value, dict) and value else ""
            cause, remedy = f"{key} is not a setting", _suggestion(key)
        else:
            reason = error["msg"].removeprefix("Value error, ")
            shown = key if isinstance(error["input"], dict) else f"{key} = {error['input']!r}"
            cause, remedy = f"{shown}: {reason[0].lower()}{reason[1:]}", "See docs/settings.md."
        if not from_file:
            raise InputError(cause, remedy) from None
        raise InputError(cause, remedy, file, _line_of(place, text)) from None


def nested(overrides: Overrides) -> dict[str, Any]:
    """Dotted keys as nested tables."""
    tables: dict[str, Any] = {}
    for key, value in overrides.items():
        for part in reversed(key.split(".")):
            value = {part.strip(): value}
        tables = _merge(tables, value)
    return tables


def built_in_networks() -> dict[str, Path]:
    """Their files by name. A wheel holds them inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    folder = (package if (package / "networks").is_dir() else package.parent) / "networks"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_network(network: PathLike) -> Path:
    """The settings file for a path to one, a folder that holds one, or a built-in name."""
    path, built_in = Path(network), built_in_networks()
    if path.is_file() and path.suffix.lower() == ".toml":
        return path
    if (path / NETWORK_FILE).is_file():
        return path / NETWORK_FILE
    if found := built_in.get(str(network).removesuffix(".toml")):
        return found
    remedy = f"Give a .toml file, or one of {', '.join(built_in)}."
    raise InputError(f"it is neither a {NETWORK_FILE} nor a built-in network", remedy, network)


def wanted_span(settings: Settings) -> Span:
    """The first and last time, or times beyond any data."""
    start, end = settings.time.start, settings.time.end
    return (
        np.datetime64(start, "ns") if start else ALL_TIME[0],
        np.datetime64(end, "ns") if end else ALL_TIME[1],
    )


def _input_path(file: Path, text: str) -> Path:
    """A path of `inputs`. One written on Windows serves elsewhere too."""
    path = Path(os.path.expanduser(text.replace("\\", "/")))  # noqa: PTH111 - never raises
    return Path(os.path.normpath(file.parent / path))


def _normalised(
    tables: Mapping[str, Any], model: type[BaseModel], file: Path | None = None
) -> dict[str, Any]:
    """Keys and choices as the settings spell them, whatever their case; one text as a list."""
    result: dict[str, Any] = {}
    for written, value in tables.items():
        key = re.sub(r"[ -]", "_", written.strip().lower())
        if (field := model.model_fields.get(key)) is None:
            key = written
        elif isinstance(field.default, BaseModel) and isinstance(value, Mapping):
            value = _normalised(value, type(field.default), file)
        elif isinstance(value, str) and model is Settings and key == "inputs":
            value = [value]
        elif isinstance(value, str) and value.strip().lower() in _choices(field.annotation):
            value = value.strip().lower()
        if key in result:
            raise InputError(f"{key} is given twice, in different spellings", "Keep one.", file)
        result[key] = value
    return result


def _choices(annotation: object) -> list[object]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _preset(name: object) -> dict[str, Any]:
    if name is None:
        return {}
    if not isinstance(name, str) or name not in PRESETS:
        raise InputError(f"There is no preset {name!r}", f"Choose {', '.join(PRESETS)}.")
    return {"preset": name, **PRESETS[name]}


def _merge(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in top.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merge(merged[key], value) if both else value
    return merged


def _holds(tables: Any, place: list[str]) -> bool:
    if not place or not isinstance(tables, Mapping):
        return True
    return place[0] in tables and _holds(tables[place[0]], place[1:])


def _setting_keys(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    """Every dotted key."""
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from _setting_keys(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name


def _suggestion(key: str) -> str:
    keys = list(_setting_keys())
    elsewhere = [known for known in keys if known.rsplit(".")[-1] == key.lower().rsplit(".")[-1]]
    close = difflib.get_close_matches(key.lower(), elsewhere or keys, 1, 0 if elsewhere else 0.6)
    return f"Did you mean {close[0]}?" if close else "docs/settings.md lists them all."


def _line_of(place: list[str], text: str) -> int | None:
    """The line of the last key of `place` that is found, each searched after the one before."""
    lines, found = text.split("\n"), None
    for key in place:
        pattern = re.compile(rf"\s*\[*\s*([\w.]*\.)?{re.escape(key)}\s*[]=.]", re.IGNORECASE)
        matches = (i for i, line in enumerate(lines) if i >= (found or 0) and pattern.match(line))
        found = next(matches, found)
    return None if found is None else found + 1


def _default_name(file: Path | None, given: list[Path]) -> str:
    if file:
        return file.resolve().parent.name if file.name == NETWORK_FILE else file.stem
    folders = sorted(path.resolve() for path in given if path.is_dir())
    files = sorted(path.resolve() for path in given)
    if not folders and len(files) == 1:
        return files[0].name.split(".")[0] or "network"
    return (folders[0].name if folders else files[0].parent.name if files else "") or "network"
