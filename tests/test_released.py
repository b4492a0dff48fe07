"""Programs written against a release keep working. Additions pass; removals and changes fail."""

import inspect
import tomllib
from operator import attrgetter
from pathlib import Path

import pytest
import typer

import gnssmet
from gnssmet.cli.app import app
from gnssmet.config.settings import Settings

INTERFACES = sorted(Path(__file__).parent.glob("stored/interface-*.toml"))


def released(table):
    """The entries of that table in every release."""
    tables = (tomllib.loads(path.read_text()).get(table, {}) for path in INTERFACES)
    return [entry for each in tables for entry in each.items()]


def broken_arguments(signature, function):
    """The arguments that keep some released call from meaning what it meant."""
    then = inspect.signature(eval(f"lambda {signature[1:-1]}: None")).parameters
    now = inspect.signature(function).parameters

    def kept(position, old):
        new = now.get(old.name)
        if new is None or old.default not in (old.empty, new.default):
            return False
        if old.kind == old.KEYWORD_ONLY:
            return new.kind in (new.KEYWORD_ONLY, new.POSITIONAL_OR_KEYWORD)
        return new.kind == old.kind and list(now).index(old.name) == position

    required = [
        new.name
        for new in now.values()
        if new.default is new.empty and new.kind not in (new.VAR_POSITIONAL, new.VAR_KEYWORD)
    ]
    changed = [old.name for position, old in enumerate(then.values()) if not kept(position, old)]
    return changed + [name for name in required if name not in then]


def usage(command):
    """A command's arguments and flags in the notation of the stored interface."""
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for position, argument in enumerate(arguments, 1):
        yield f"${position}" + "..." * (argument.nargs == -1) + "!" * argument.required
    for option in (p for p in command.params if p not in arguments):
        default = "" if option.default is None else option.default
        value = "" if option.is_flag else f"={default}"
        for flag in option.opts + option.secondary_opts:
            yield flag + value + "..." * option.multiple + "!" * option.required


@pytest.mark.parametrize(("name", "signature"), released("signatures"))
def test_a_released_call_means_what_it_meant(name, signature):
    assert name.split(".")[0] in gnssmet.__all__
    assert broken_arguments(signature, attrgetter(name)(gnssmet)) == []


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, new=0, *, c=2, other=0: None, []),
        (lambda a=0, b=1, c=2: None, []),
        (lambda a, *, c=2: None, ["b"]),
        (lambda a, b=5, *, c=2: None, ["b"]),
        (lambda a, new=0, b=1, *, c=2: None, ["b"]),
        (lambda a, *, b=1, c=2: None, ["b"]),
        (lambda a, b=1, *, c: None, ["c"]),
        (lambda a, b=1, *, c=2, new: None, ["new"]),
    ],
)
def test_additions_pass_and_changes_are_found(function, broken):
    assert broken_arguments("(a, b=1, *, c=2)", function) == broken


def test_the_classes_keep_their_attributes():
    for name, attributes in released("attributes"):
        found = gnssmet.InputError("cause") if name == "InputError" else attrgetter(name)(gnssmet)
        fields = getattr(found, "__dataclass_fields__", ())
        assert set(attributes) <= {*dir(found), *fields}, name
    assert issubclass(gnssmet.InputError, Exception)
    assert issubclass(gnssmet.GnssmetWarning, UserWarning)
    assert isinstance(gnssmet.__version__, str)


@pytest.mark.parametrize(("name", "words"), released("commands"))
def test_a_released_command_line_means_what_it_meant(name, words):
    program = typer.main.get_command(app)
    then = set(words)
    now = set(usage(program if name == "gnssmet" else program.commands[name]))
    assert {word for word in then if not {word, word.rstrip("!")} & now} == set()
    assert {word for word in now - then if word.endswith("!")} == set()


def test_the_settings_keep_their_keys_and_documented_defaults():
    settings = Settings().model_dump()
    for section, keys in released("settings"):
        assert set(keys) <= set(settings[section] if section else settings), section
    for section, defaults in released("defaults"):
        assert {key: settings[section][key] for key in defaults} == defaults
