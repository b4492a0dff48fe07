"""The report's views, for the service's page."""

from typing import Any


def render_page(template: str, **values: Any) -> str:
    """A template that may import views.html, and use `asset` and `scripts`, as the report does."""
    from gnssmet.display.report.page import templates  # Matplotlib is slow to import

    return templates().from_string(template).render(**values)
