"""SaTScan's parameter file (.prm), as the choices of a run."""

import math
import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from spatialfdr.commands.hotspots.adapter.records import AreaColumns
from spatialfdr.commands.hotspots.adapter.satscan import Named
from spatialfdr.commands.hotspots.adapter.time.periods import Calendar
from spatialfdr.commands.hotspots.choices import Choices
from spatialfdr.commands.hotspots.search.extent import Extent
from spatialfdr.domain import EARTH_RADIUS_KM
from spatialfdr.errors import InputError
from spatialfdr.paths import expanded
from spatialfdr.tables.reader import Source

_THEIR_EARTH_KM = 6367
_LARGEST_BYTES = 2**20
_NO_CAP = 10**9
_UNITS = {1: ("Y", "years"), 2: ("M", "months"), 3: ("D", "days"), 4: ("", "")}
_YES, _NO = ("y", "yes", "1", "true"), ("", "n", "no", "0", "false")
_LACKED = {
    "UseGridFile": "centres other than the areas",
    "UseLocationsNetworkFile": "distances along a network",
    "UseNeighborsFile": "a file of neighbours",
    "UseMetaLocationsFile": "meta locations",
    "MultipleCoordinatesType": "several positions for one area",
    "UseMaxCirclePopulationFileOption": "a second population that limits circles",
    "IncludePurelyTemporal": "purely temporal clusters",
    "IncludePurelySpatial": "purely spatial clusters in a space-time scan",
    "SpatialWindowShapeType": "ellipses",
    "NumberOfEllipses": "ellipses",
    "IsotonicScan": "the isotonic scan",
    "IncludeClusters": "a restricted range of start and end dates",
    "MinimumCasesInLowRateClusters": "a least count in cold spots",
    "SpatialAdjustmentType": "a spatial adjustment (see --permutation)",
    "UseAdjustmentsByRRFile": "known relative risks (see --expected)",
    "AdjustForEarlierAnalyses": "an adjustment for earlier analyses",
    "IterativeScan": "the iterative scan",
    "SequentialScan": "the iterative scan",
    "CriteriaForReportingSecondaryClusters": "clusters that overlap",
    "UseReportOnlySmallerClusters": "a second size limit for reporting",
    "MaxGeographicSize": "the size limit of old versions (save the file with a newer SaTScan)",
    "IntervalUnits": "the periods of old versions (save the file with a newer SaTScan)",
    "SimulatedDataMethodType": "replicates from a file",
}
"""Settings that change the answer unless they are off, with what they ask for."""
_FURTHER_OUTPUT = (
    *("ReportGiniClusters", "PerformStandardDrilldown", "PerformBernoulliDrilldown"),
    *("CalculateOliveira", "PerformPowerEvaluation", "ReportGumbel"),
)
_OTHER_DATA = re.compile(r"(case|control|population)file\d+|.*-source(type|fieldmap)\d*")


@dataclass(frozen=True)
class _Settings:
    path: Path
    lines: dict[str, tuple[int, str, str]]
    """By the name in lower case: the line's number, the name and the value."""

    def text(self, name: str) -> str:
        return self.lines.get(name.lower(), (0, "", ""))[2]

    def error(self, name: str, problem: str) -> InputError:
        if name.lower() not in self.lines:
            return InputError(f"{self.path.name} has no {name}. Add it.")
        number, written, value = self.lines[name.lower()]
        return InputError(f"{self.path.name}, line {number}: {written}={value} {problem}")

    def lack(self, name: str, what: str) -> InputError:
        return self.error(name, f"asks for {what}, which hotspots does not offer. Turn it off.")

    def on(self, name: str) -> bool:
        if (text := self.text(name).lower()) not in _YES + _NO:
            raise self.error(name, "is not a switch. Write y or n.")
        return text in _YES

    def number(self, name: str, default: float | None = None) -> float:
        text = self.text(name)
        if not text and default is not None:
            return default
        if not re.fullmatch(r"\d{1,15}(\.\d*)?|\.\d+", text):
            raise self.error(name, "is not a number of 0 or more. Correct it.")
        return float(text)

    def one_of(self, name: str, offered: dict[int, str], default: int | None = None) -> int:
        if (code := self.number(name, default)) not in offered:
            choices = ", ".join(f"{number} ({words})" for number, words in offered.items())
            raise self.error(name, f"is not offered by hotspots. Use one of: {choices}.")
        return int(code)

    def file(self, name: str, suffix: str) -> Named:
        """Relative to the parameter file. A path from another machine is sought beside it."""
        if not (text := self.text(name)):
            raise self.error(name, "names no file. Give one.")
        folder = self.path.parent
        for path in (folder / text.replace("\\", "/"), folder / PureWindowsPath(text).name):
            if path.is_file():
                return Named(path, suffix)
        raise self.error(name, "is not a file. Correct the path, or put the file beside this one.")


def read_parameters(source: Source) -> Choices:
    settings = _read(expanded(str(source)))
    kinds = {1: "spatial", 3: "retrospective space-time", 4: "prospective space-time"}
    analysis = settings.one_of("AnalysisType", kinds)
    model = settings.one_of("ModelType", {0: "Poisson", 1: "Bernoulli", 2: "permutation"}, 0)
    timed, directions = analysis != 1, {1: "high", 2: "low", 3: "both"}
    direction = directions[settings.one_of("ScanAreas", directions, 1)]
    _refuse_what_we_lack(settings, timed, direction)
    in_degrees = settings.one_of("CoordinatesType", {0: "planar", 1: "degrees"}, 1) == 1
    period, calendar, shortest, longest = _times(settings, timed)
    columns = AreaColumns(
        population=settings.file("PopulationFile", ".pop") if model == 0 else None,
        controls=settings.file("ControlFile", ".ctl") if model == 1 else None,
        permutation=model == 2 or None,
        shapes=settings.file("CoordinatesFile", ".geo"),
        crs="EPSG:4326" if in_degrees else "planar",
        time="time" if timed else None,
        period=period,
        calendar=calendar,
    )
    radius = None
    if settings.on("UseDistanceFromCenterOption"):
        radius = settings.number("MaxSpatialSizeInDistanceFromCenter")
        radius *= EARTH_RADIUS_KM / _THEIR_EARTH_KM if in_degrees else 1
    least_cases = int(settings.number("MinimumCasesInHighRateClusters", 2))
    limits = [
        settings.number(f"RiskThreshold{side}Clusters")
        if settings.on(f"RiskLimit{side}Clusters")
        else 1
        for side in ("High", "Low")
    ]
    extent = Extent(
        max_share=settings.number("MaxSpatialSizeInPopulationAtRisk", 50) / 100,
        max_areas=_NO_CAP,
        max_radius=radius,
        prospective=analysis == 4,
        min_duration=shortest,
        max_duration=longest,
        min_cases=None if direction == "low" else least_cases,
        least_seen=limits[0],
        most_seen=limits[1],
    )
    return Choices(
        data=settings.file("CaseFile", ".cas"),
        columns=columns,
        extent=extent,
        direction=direction,
        trend=_trend(settings, model) if timed else "auto",
        weekday=timed and settings.on("AdjustForWeeklyTrends"),
        pattern="place" if model == 2 else "map",
        replicates=int(settings.number("MonteCarloReps", 999)) or None,
        notes=_notes(settings),
    )


def _read(path: Path) -> _Settings:
    if not path.is_file() or path.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"{path} is not a parameter file. Check the path.")
    raw, lines = path.read_bytes(), {}
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        text = raw.decode("cp1252", "replace")
    for number, line in enumerate(text.splitlines(), 1):
        if found := re.fullmatch(r"\s*(\w[\w-]*)\s*=(.*)", line):
            lines[found[1].lower()] = number, found[1], found[2].strip()
    return _Settings(path, lines)


def _refuse_what_we_lack(settings: _Settings, timed: bool, direction: str) -> None:
    idle = {"MinimumCasesInLowRateClusters"} if direction == "high" else set()
    if not timed:
        idle |= {"IncludePurelyTemporal", "IncludePurelySpatial"}
    if settings.number("AnalysisType") != 3:
        idle.add("IncludeClusters")
    if settings.number("AnalysisType") != 4:
        idle.add("AdjustForEarlierAnalyses")
    elif frequency := settings.number("ProspectiveFrequencyType", 0):
        lengths = ("TimeAggregationLength", "ProspectiveFrequency")
        daily = frequency == 1 and settings.number("TimeAggregationUnits") == 3
        if not daily or len({settings.number(name, 1) for name in lengths}) > 1:
            raise settings.lack("ProspectiveFrequencyType", "runs at other times than each period")
    for name, what in _LACKED.items():
        if name not in idle and settings.text(name).lower() not in _NO:
            raise settings.lack(name, what)
    for name, (_, _, value) in settings.lines.items():
        if value and _OTHER_DATA.fullmatch(name):
            what = "files in another layout" if "-" in name else "several data sets"
            raise settings.lack(name, what)
    if settings.on("ReportGiniClusters") and settings.text("ReportHierarchicalClusters") == "n":
        raise settings.lack("ReportGiniClusters", "Gini clusters alone")


def _times(settings: _Settings, timed: bool) -> tuple[str | None, Calendar, int | None, int | None]:
    """The period, the calendar, and the shortest and the longest duration in periods."""
    units = {1: "year", 2: "month", 3: "day", 4: "generic"}
    precision = settings.one_of("PrecisionCaseTimes", units if timed else {0: "none"} | units, 0)
    if not precision and not settings.text("StartDate"):
        return None, Calendar(), None, None
    precision = precision or 3
    start, end = (_moment(settings, name, precision) for name in ("StartDate", "EndDate"))
    calendar = Calendar(start=str(start), end=str(end), from_end=True, unit=_UNITS[precision][0])
    if not timed:
        return None, calendar, None, None
    unit, word = _UNITS[settings.one_of("TimeAggregationUnits", units)]
    length = max(int(settings.number("TimeAggregationLength", 1)), 1)
    if unit in ("Y", "M") and precision == 3 and not str(end + 1).endswith("-01"):
        raise settings.error("EndDate", f"cuts {word} in the middle of a month. End with a month.")
    longest = settings.number("MaxTemporalSize", 50)
    if not settings.number("MaxTemporalSizeInterpretation", 0):
        first, last = np.array([start, end]).astype(f"datetime64[{unit}]" if unit else int)
        longest = math.floor((int(last.astype(int) - first.astype(int)) + 1) * longest / 100)
    shortest = math.ceil(settings.number("MinimumTemporalClusterSize", 1) / length)
    if longest // length < max(shortest, 1):
        raise settings.error("MaxTemporalSize", "leaves no duration to scan. Raise it.")
    return f"{length} {word}".strip(), calendar, max(shortest, 1), int(longest // length)


def _moment(settings: _Settings, name: str, precision: int) -> np.datetime64 | np.int64:
    text = settings.text(name)
    try:
        if precision == 4:
            return np.int64(text)
        year, month, day = map(int, re.split(r"[-/.]", text))
        return np.datetime64(f"{year:04}-{month:02}-{day:02}")
    except (ValueError, OverflowError):
        example = "a whole number" if precision == 4 else "it like 2024/3/31"
        raise settings.error(name, f"is not a time. Write {example}.") from None


def _trend(settings: _Settings, model: int) -> str:
    offered = [{0: "none", 3: "loglinear", 4: "period"}, {0: "none", 4: "period"}, {0: "auto"}][
        model
    ]
    return offered[settings.one_of("TimeTrendAdjustmentType", offered, 0)]


def _notes(settings: _Settings) -> tuple[str, ...]:
    notes = [f"Settings are from {settings.path.name}. SaTScan's p-value is p_fwer here."]
    if settings.on("AdjustForWeeklyTrends") and settings.number("ModelType", 0) == 0:
        notes.append(
            "Each day of the week keeps its total exactly. SaTScan's expected counts, and so its "
            "statistics, differ a little."
        )
    further = [name for name in _FURTHER_OUTPUT if settings.on(name)]
    further += ["PValueReportType"] * (settings.number("PValueReportType", 0) == 3)
    if further:
        notes.append(f"The further output of {', '.join(further)} is not made.")
    return tuple(notes)
