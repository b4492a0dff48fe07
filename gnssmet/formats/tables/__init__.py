"""Tables that people type or save.

`columns` declares a table, `layout` finds its headings and cells, `headings` and `values` parse
those, and `reading` joins them through a `sheet` and its `times`. `user_tables` holds the tables of
docs/tables.md, and `places` sorts out their stations.
"""

from gnssmet.formats.tables.user_tables import FORMATS, incomplete_table

__all__ = ["FORMATS", "incomplete_table"]
