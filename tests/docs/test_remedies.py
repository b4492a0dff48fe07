"""Whatever a message tells the user to set, pass, run, read or install exists."""

import ast
import re
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

from gnssmet.api.init import sections
from gnssmet.cli.app import app

ROOT = Path(__file__).parents[2]
COMMANDS = get_command(app).commands
SETTINGS = {f"{name}.{key}" for name, _, fields in sections() for key in fields}
SECTIONS = "|".join(name for name, *_ in sections() if name)
OPTIONS = {o for c in COMMANDS.values() for p in c.params for o in (*p.opts, *p.secondary_opts)}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
NODES = [
    node
    for path in (ROOT / "gnssmet").rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text("utf-8")))
]
DOCSTRINGS = {node.value for node in NODES if isinstance(node, ast.Expr)}
TEXTS = [
    node.value
    for node in NODES
    if isinstance(node, ast.Constant) and node not in DOCSTRINGS and " " in str(node.value)
    if isinstance(node.value, str)
]


@pytest.mark.parametrize(
    ("pattern", "known"),
    [
        (rf"(?<![\w./])((?:{SECTIONS})\.(?!csv|nc|py|md|toml)[a-z_]+)\b", SETTINGS),
        (r"(?<![\w-])(--[a-z][a-z-]+)", OPTIONS | {"--help"}),
        (r"`gnssmet ([a-z]+)", set(COMMANDS)),
        (r"docs/([\w-]+\.md)", {path.name for path in (ROOT / "docs").iterdir()}),
        (r"gnssmet\[(\w+)\]", set(PROJECT["optional-dependencies"])),
    ],
    ids=["settings", "options", "commands", "pages", "extras"],
)
def test_what_a_message_names_exists(pattern, known):
    named = {name for text in TEXTS for name in re.findall(pattern, text)}
    assert named
    assert not named - known
