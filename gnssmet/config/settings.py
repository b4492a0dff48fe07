"""All settings, as network.toml holds them."""

import unicodedata
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, StringConstraints, field_validator, model_validator

from gnssmet.archives.settings import FetchSettings
from gnssmet.atmosphere.settings import WeatherSettings
from gnssmet.core.settings import Names, Section, Time
from gnssmet.display.settings import PictureSettings
from gnssmet.estimation.settings import EstimationSettings
from gnssmet.formats.exports.settings import ExportSettings
from gnssmet.formats.settings import ReadingSettings
from gnssmet.maps.settings import MapSettings
from gnssmet.retrieval.settings import RetrievalSettings
from gnssmet.simulation.settings import SimulationSettings
from gnssmet.tomography.settings import TomographySettings

FORMAT_VERSION = 1

PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    # The processing of Luo et al. (2008).
    "luo2008": {
        "estimation": {
            "interval_s": 180,
            "systems": "G",
            "cutoff_deg": 10.0,
            "zenith_interval_min": 120,
            "zenith_walk_mm": 1000.0,
            "gradients": False,
            "estimate_loading": False,
            "use_eclipses": False,
            "constrain_level": False,
            "baselines": "star",
            "common_part": False,
        },
        "weather": {"source": "standard", "mapping": "niell"},
        "retrieval": {
            "wet_delay": "share",
            "geoid": False,
            "multipath": False,
            "sparse_slants": False,
        },
        "map": {
            "method": "linear",
            "extent": "outline",
            "grid_km": 1.0,
            "frame_min": 30,
            "centre_of_mass_m": 650.0,
            "plane": "gauss-krueger",
        },
    }
}
PRESET_NOTES = {
    "luo2008": "The preset luo2008 is for reproducing Luo et al. (2008). Its equation 7 gives the "
    "wet delay only 2–4 % of the estimated correction, so the results show little more than the "
    "standard atmosphere, not the day's weather."
}


class TimeSettings(Section):
    """The span of time; by default all that the files hold."""

    start: Time | None = None
    """First time, such as 2024-02-08T06:00. A date alone means its midnight."""
    end: Time | None = None
    """Last time. A date alone means the midnight at which it begins."""

    @field_validator("start", "end", mode="before")
    @classmethod
    def _spelt_as_in_tables(cls, value: object) -> object:
        """Such as 13.02.2024 or 13 Feb 2024. What is ambiguous is left to be refused."""
        if not isinstance(value, str) or value.strip().replace(".", "", 1).isdigit():
            return value
        with suppress(ValueError):
            return datetime.fromisoformat(value.strip())
        from gnssmet.formats.tables.values import AmbiguousDateError, parse_times  # needs pandas

        with suppress(AmbiguousDateError):
            return parse_times([value], None, UTC)[0].astype("datetime64[us]").item() or value
        return value

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must be after start")
        return self


Label = Annotated[
    str,
    StringConstraints(strip_whitespace=True, to_upper=True),
    AfterValidator(lambda text: unicodedata.normalize("NFKC", text)),
]


class EquipmentSettings(TimeSettings):
    """What stood on a marker for a span of time. What it leaves out stays as the files say."""

    model_config = TimeSettings.model_config | {"coerce_numbers_to_str": True}

    station: Label
    antenna: Label = ""
    radome: Annotated[Label, Field(pattern=r"^\s*(\w{4})?\s*$")] = ""
    serial: Label = ""
    eccentricity_enu_m: tuple[float, float, float] | None = None
    receiver: Label = ""
    domes: Label = ""


class StationSettings(Section):
    """Which stations are used, and what stands on them."""

    exclude: Names = ()
    """Stations to leave out."""
    equipment: tuple[EquipmentSettings, ...] = ()
    """Overrules headers, site logs and station.info, as `[{ station = "DELF", start = 2021-01-01,
    antenna = "LEIAR25.R4", radome = "LEIT" }]`. The other keys are `end`, `serial`,
    `eccentricity_enu_m`, `receiver` and `domes`. At a `start` the antenna gets new coordinates."""


class OutputSettings(Section):
    """Which files a run writes."""

    slants_csv: bool = True
    """Write `slants.csv`. Without it, `export --format slants-csv` writes it on demand."""


class Settings(Section):
    """A network and how to process it."""

    format_version: int = Field(default=FORMAT_VERSION, ge=1)
    """The version of this file's format."""
    name: str | None = None
    """For titles and the default output folder. By default the name of the first path."""
    inputs: tuple[str, ...] = (".",)
    """Files and folders, relative to this file."""
    preset: Literal["luo2008"] | None = None
    """A set of other defaults."""
    time: TimeSettings = TimeSettings()
    stations: StationSettings = StationSettings()
    reading: ReadingSettings = ReadingSettings()
    estimation: EstimationSettings = EstimationSettings()
    weather: WeatherSettings = WeatherSettings()
    retrieval: RetrievalSettings = RetrievalSettings()
    output: OutputSettings = OutputSettings()
    map: MapSettings = MapSettings()
    pictures: PictureSettings = PictureSettings()
    tomography: TomographySettings = TomographySettings()
    export: ExportSettings = ExportSettings()
    simulation: SimulationSettings = SimulationSettings()
    fetch: FetchSettings = FetchSettings()


MAP_SECTIONS = ("name", "map", "pictures")
"""What can change without solving again."""
