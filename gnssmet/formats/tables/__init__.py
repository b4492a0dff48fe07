"""Tables that people type or save. `columns` declares one, and `reading` reads any of them."""

from gnssmet.core.errors import InputError
from gnssmet.formats.source import Source
from gnssmet.formats.tables import user_tables as points
from gnssmet.formats.tables import user_tables as residuals
from gnssmet.formats.tables import user_tables as stations
from gnssmet.formats.tables import user_tables as weather
from gnssmet.formats.tables import user_tables as zenith
from gnssmet.formats.tables.reading import lacking_columns, layout_of

FORMATS = (
    zenith.ZENITH_FORMAT,
    *residuals.RESIDUAL_FORMATS,
    weather.WEATHER_FORMAT,
    stations.STATIONS_FORMAT,
    points.POINTS_FORMAT,
)


def incomplete_table(source: Source) -> InputError | None:
    """What a file lacks, if it has most of the headings of some table."""
    tables = zenith.ZENITH, residuals.DOUBLE_DIFFERENCES, weather.WEATHER, stations.STATIONS
    near = [
        (layout, table)
        for table in tables
        if (layout := layout_of(source, table)) and 0 < 2 * len(layout.lacking) < len(table.needs)
    ]
    if not near:
        return None
    layout, table = max(near, key=lambda pair: len(pair[0].matches))
    return lacking_columns(source, table, layout)
