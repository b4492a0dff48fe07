"""Further tabs, which a later command adds to a finished report."""

from dataclasses import dataclass

from markupsafe import escape

END_OF_TABS = "<!-- end of tabs -->"


@dataclass(frozen=True)
class Tab:
    """A part of the report that stands beside the map."""

    key: str
    """A word for its element's id and for its address, report.html#key."""
    title: str
    html: str
    """May hold a style, and a module script that uses the report's. Images must be data: URLs."""


def with_tab(page: str, tab: Tab) -> str | None:
    """The page with this tab instead of an earlier one of its key; None if it takes no tabs."""
    start, end = f"<!-- tab {tab.key} -->", f"<!-- end of tab {tab.key} -->"
    before, found, rest = page.partition(start)
    if found:
        page = before + rest.partition(end)[2]
    if END_OF_TABS not in page:
        return None
    section = f'<div id="{tab.key}" class="tab" data-title="{escape(tab.title)}">{tab.html}</div>'
    return page.replace(END_OF_TABS, start + section + end + END_OF_TABS)
