"""The record of a run, which run.json holds. docs/outputs.md explains its keys."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from gnssmet.core.notices import Notice

FORMAT_VERSION = 2
"""Format 2 only added keys and settings, which the first release would take for mistakes."""
SOLUTION_KEYS = ("inputs", "solved_with", "summary", "quality")
"""What tells one solution from another."""
Stage = Literal["solve", "map"]
"""`gnssmet map` replaces the warnings of its own stage only."""


class _Part(BaseModel):
    # Keys that a later release adds within the same format are carried along.
    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)


class Summary(_Part):
    """What was solved. The times are ISO 8601."""

    stations: list[str]
    start: str
    end: str
    slants: int
    modelled_slants: int | None = None
    """Those without a residual, which only restate zenith delays and gradients."""
    impossible: dict[str, int] = {}
    """By station, the rows of both tables that are flagged for an impossible value."""


class StationQuality(_Part):
    """One station's carrier-phase residuals."""

    observations: int
    residual_rms_mm: float
    arcs: int


class Ambiguities(_Part):
    """Double-difference ambiguities, in all and by constellation."""

    fixed: int
    fixable: int
    fixed_share: float
    systems: dict[str, "Ambiguities"] = {}


class Quality(_Part):
    """Figures over all days. An imported solution has few of them."""

    systems: str | None = None
    observations: int | None = None
    residual_rms_mm: float | None = None
    stations: dict[str, StationQuality] = {}
    ambiguities: Ambiguities | None = None
    conversion: dict[str, int | float] | None = None
    """Converted double-difference residuals against those of single-station solutions."""
    multipath: dict[str, int | float] | None = None
    days: dict[str, dict[str, Any]]
    """The same figures for each solved date."""


class StackUse(_Part):
    """Multipath stacks of one source that were near enough in time to correct a day."""

    source: str
    used: bool
    reason: str | None
    """Why they were not used."""
    stacks: int
    days: list[str]
    stations: list[str]


class MapFigures(_Part):
    """What was mapped, and how well."""

    stations: list[str]
    frames: int
    range_mm: list[float]
    sigma_range_mm: list[float]
    flagged: dict[str, int]
    """By station, the number of frames from which it was rejected as an outlier."""
    cross_validation: dict[str, Any] | None
    method: str
    surface: str
    grid_km: float
    extent: str = "outline"
    background: str | None = None
    """What the prior mean was made from."""
    offsets_mm: dict[str, float] = {}
    """By station, the steady offset that is kept out of the maps."""


class RunWarning(_Part):
    """A notice, and the stage that gave it."""

    stage: Stage
    topic: str
    message: str
    left_out: str | None


class RunInput(_Part):
    """A file that the run read."""

    path: str
    format: str
    sha256: str


class RunRecord(_Part):
    """Each stage takes the record so far and returns a fuller one."""

    format_version: int
    program: Literal["gnssmet"]
    version: str
    name: str
    simulated: bool
    summary: Summary
    quality: Quality
    multipath_stacks: list[StackUse] = []
    map: MapFigures | None = None
    warnings: list[RunWarning] = []
    left_out: list[str] = []
    stage_times_s: dict[str, float]
    settings: dict[str, Any]
    solved_with: dict[str, Any]
    """The settings of the solution; `settings` are those of the latest maps."""
    inputs: list[RunInput]
    files: list[str] = []
    """Filled in by the commit."""

    def as_dict(self) -> dict[str, Any]:
        """The content of run.json."""
        return self.model_dump(exclude_unset=True, exclude=set() if self.map else {"map"})

    def with_stage(
        self, stage: Stage, notices: Iterable[Notice], times_s: Mapping[str, float]
    ) -> Self:
        """The record with a stage's warnings and times added."""
        new = [RunWarning(stage=stage, **vars(notice)) for notice in notices]
        return self._with([*self.warnings, *new], {**self.stage_times_s, **times_s})

    def without_maps(self) -> Self:
        """The record as the solution left it."""
        warnings = [warning for warning in self.warnings if warning.stage == "solve"]
        times_s = {k: v for k, v in self.stage_times_s.items() if k not in ("map", "pictures")}
        return self._with(warnings, times_s).model_copy(update={"map": None})

    def has_solution_of(self, other: "RunRecord") -> bool:
        """Whether both records are of one solution, however it was mapped."""
        return all(getattr(self, key) == getattr(other, key) for key in SOLUTION_KEYS)

    def _with(self, warnings: list[RunWarning], times_s: dict[str, float]) -> Self:
        left_out = list(dict.fromkeys(w.left_out for w in warnings if w.left_out))
        return self.model_copy(
            update={"warnings": warnings, "left_out": left_out, "stage_times_s": times_s}
        )
