import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, find_hotspots
from tests.commands.hotspots.test_outbreaks import simulated

pytestmark = pytest.mark.filterwarnings("ignore::spatialfdr.engine.run.ResultWarning")
DAILY = {
    "CaseFile": r"C:\Users\surveillance\cases.txt",
    "CoordinatesFile": "places.txt",
    "CoordinatesType": 0,
    "PrecisionCaseTimes": 3,
    "StartDate": "2024/1/1",
    "EndDate": "2024/1/12",
    "AnalysisType": 4,
    "ModelType": 2,
    "TimeAggregationUnits": 3,
    "TimeAggregationLength": 1,
    "UseDistanceFromCenterOption": "y",
    "MaxSpatialSizeInDistanceFromCenter": 1.5,
    "MaxTemporalSizeInterpretation": 1,
    "MaxTemporalSize": 5,
    "MonteCarloReps": 99,
}


@pytest.fixture
def table():
    return simulated(days=12, risk=4)[0].query("cases > 0")


@pytest.fixture
def run(table, tmp_path):
    """The dates are mm/dd/yyyy, with no day above 12."""
    plain = {"sep": " ", "header": False, "index": False, "date_format": "%m/%d/%Y"}
    table[["id", "cases", "date"]].to_csv(tmp_path / "cases.txt", **plain)
    places = table.drop_duplicates("id").assign(year=2024)
    places[["id", "x", "y"]].to_csv(tmp_path / "places.txt", **plain)
    places[["id", "year", "population"]].to_csv(tmp_path / "cases.pop", **plain)

    def with_settings(settings=None, **keywords):
        lines = [f"{name}={value}" for name, value in (DAILY | (settings or {})).items()]
        (tmp_path / "job.prm").write_text("\r\n".join(["[Input]", ";a comment=1", *lines]))
        return find_hotspots(tmp_path / "job.prm", jobs=1, overdispersion=False, **keywords)

    return with_settings


def same(result, table, **keywords):
    keywords = {"max_radius": 1.5, "max_duration": 5, "replicates": 99} | keywords
    other = find_hotspots(table, time="date", overdispersion=False, **keywords)
    columns = ["start", "end", "cases", "expected", "llr", "n_sites"]
    pd.testing.assert_frame_equal(result.candidates[columns][:2], other.candidates[columns][:2])


def test_settings_act_as_their_keywords(run, table):
    result = run()
    same(result, table, prospective=True, permutation=True)
    assert result.settings["replicates"] == 99 and result.regions["end"][0] == "2024-01-12"
    assert any(name.endswith("job.prm") for name in result.audit.inputs)
    poisson = {"ModelType": 0, "PopulationFile": "cases.pop", "AnalysisType": 3}
    for code, trend in ((0, "none"), (3, "loglinear"), (4, "period")):
        same(run(poisson | {"TimeTrendAdjustmentType": code}), table, trend=trend)
    shares = {"MaxTemporalSizeInterpretation": 0, "MaxTemporalSize": 30, "ScanAreas": 3}
    same(run(poisson | shares), table, trend="none", max_duration=3, direction="both")


def test_keywords_outrank_the_file(run, table):
    result = run({"ScanAreas": 2}, end="2024-01-10", max_duration=2, direction="high")
    same(result, table, prospective=True, permutation=True, end="2024-01-10", max_duration=2)


def test_limits_on_the_observed_risk_and_the_duration(run):
    limits = {"RiskLimitHighClusters": "y", "RiskThresholdHighClusters": 1.5}
    found = run(limits | {"TimeAggregationLength": 2, "MinimumTemporalClusterSize": 3}).candidates
    assert set(found["start"]) == {"2024-01-09"}
    assert (found["cases"] >= 1.5 * found["expected"]).all()
    assert run(limits | {"RiskThresholdHighClusters": 9}).candidates.empty


def test_a_place_with_no_case_is_still_a_member(run, tmp_path):
    with (tmp_path / "places.txt").open("a") as places:
        places.write("park 3.2 3.1\n")
    assert "park" in run().regions["members"][0]


@pytest.mark.parametrize(
    "setting",
    [
        "SpatialWindowShapeType=1",
        "UseGridFile=y",
        "ModelType=4",
        "AnalysisType=2",
        "AdjustForEarlierAnalyses=y",
        "CriteriaForReportingSecondaryClusters=1",
        "TimeTrendAdjustmentType=5",
        "ProspectiveFrequencyType=2",
        "CaseFile2=second.cas",
        "CaseFile-SourceType=0",
        "CaseFile=absent.cas",
        "EndDate=2024/2/30",
        "MaxTemporalSize=seven",
        "AdjustForWeeklyTrends=maybe",
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name_and_line(run, setting):
    with pytest.raises(InputError, match=rf"job.prm, line \d+: {setting} "):
        run(dict([setting.split("=")]))


def test_person_time_is_the_area_under_the_line_through_the_censuses(tmp_path):
    files = {
        "cas": "a 5 2001\nb 5 2003\nc 5 2002\n",
        "undated.cas": "a 5\nb 5\nc 5\n",
        "geo": "a 0 0\nb 0 1\nc 0 3\n",
        "pop": "a 2001 1000\na 2002 4000\nb 2001 1000\nc 2002 1000\n",
        "prm": "CaseFile=m.undated.cas\nPopulationFile=m.pop\nCoordinatesFile=m.geo\n"
        "CoordinatesType=0\nAnalysisType=1\nStartDate=2001/1/1\nEndDate=2003/12/31\n",
    }
    for suffix, text in files.items():
        (tmp_path / f"m.{suffix}").write_text(text)
    # Censuses are on the first of July: 181 days before the first, 365 between, and 549 after.
    people = np.array([(181 * 1000 + 365 * 2500 + 549 * 4000) / 1095, 1000, 1000])
    for name in ("m.cas", "m.prm"):
        sites = find_hotspots(tmp_path / name, max_share=0.5, replicates=19).sites
        np.testing.assert_allclose(sites["expected"], 15 * people / people.sum())
    with pytest.raises(InputError, match="Leave out --start"):
        find_hotspots(tmp_path / "m.undated.cas", population=tmp_path / "m.pop", start=2002)
