"""docs/settings.md as the settings' docstrings give it. `make docs` writes it; a test checks it."""

from pathlib import Path

from gnssmet.api.init import as_toml, sections

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"
FIRST_TABLE = "## Top level"


def settings_page():
    lines = [PAGE.read_text("utf-8").split(FIRST_TABLE)[0].rstrip(), ""]
    for name, about, fields in sections():
        lines += [f"## `[{name}]`" if name else FIRST_TABLE, "", " ".join(about.split()), ""]
        lines += ["| Key | Default | Meaning |", "|---|---|---|"]
        for key, field in fields.items():
            meaning = " ".join(field.description.split())
            lines.append(
                f"| `{key}` | {_shown(field.get_default(call_default_factory=True))} | {meaning} |"
            )
        lines.append("")
    return "\n".join(lines)


def _shown(default):
    if isinstance(default, tuple) and len(default) > 1:
        return "<br>".join(f"`{as_toml(item)}`" for item in default)
    return "" if default is None else f"`{as_toml(default)}`"


if __name__ == "__main__":
    PAGE.write_text(settings_page(), "utf-8")
