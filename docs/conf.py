"""How `make site` builds the manual with Sphinx."""

import re
from pathlib import Path

import gnssmet

project = html_title = "gnssmet"
release = gnssmet.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
highlight_language = "text"
smartquotes = False  # they would turn --out into a dash

default_role = "literal"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # ArrayLike alone would fill three lines, and the names carry the units
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = html_copy_source = False


def _front_page(app, name, source):
    """The README is the front page, and its table of pages is the menu."""
    if name != "index":
        return
    readme = (Path(app.srcdir).parent / "README.md").read_text("utf-8")
    source[0] = re.sub(r'(?<=[("])docs/', "", readme)
    for purpose, links in re.findall(r"^\| (.+?) \| (\[.+)", readme.split("## Manual")[1], re.M):
        pages = "\n".join(re.findall(r"\(docs/(.+?)\.md\)", links))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {purpose}\n\n{pages}\n```\n"


def _docstring(app, what, name, member, options, lines):
    """Docstrings are plain text with Markdown's tables; Sphinx wants reStructuredText."""
    if name == "gnssmet":
        lines.clear()  # the page has its own introduction
    lines[:] = "\n\n".join(map(_paragraph, "\n".join(lines).split("\n\n"))).split("\n")


def _paragraph(text):
    if ">>>" in text:
        return text
    if "\n|---" in text:
        rows = [f"   {row.strip('| ')}" for row in text.splitlines() if not row.startswith("|---")]
        return "\n".join([".. csv-table::", "   :delim: |", "   :header-rows: 1", "", *rows])
    text = re.sub(r"(`.*?`)|[|*]", lambda found: found[1] or f"\\{found[0]}", text)  # formulas
    return re.sub(r"`?docs/([\w-]+)\.md`?", r":doc:`\1`", text)


def setup(app):
    """Sphinx calls this."""
    app.connect("source-read", _front_page)
    app.connect("autodoc-process-docstring", _docstring)
