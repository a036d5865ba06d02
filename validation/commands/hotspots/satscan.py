"""Hotspots beside SaTScan"""

import numpy as np
import pandas as pd

from spatialfdr import find_hotspots
from validation.study import Row, real_data

OVER_TIME = [
    # The parameter file and keywords, then SaTScan 10.3.2's areas, time, statistic and p-value.
    (
        ("NYCSpaceTimePermutation", {}),
        "11418 11415 11419 11435 11416 11421 11451 11375 11417",
        ("2001-11-22", "2001-11-24", 3.845418, 0.20697, 29_999),
    ),
    (
        ("NYCSpaceTimePermutation", {"weekday": True}),
        "11421 11416 11417 11385 11418 11208 11419 11415",
        ("2001-11-22", "2001-11-24", 2.787565, 0.07507, 29_999),
    ),
    (
        ("NewMexicoSpaceTimePoisson", {"trend": "loglinear"}),
        "SanMiguel Mora Guadelupe SantaFe LosAlamos",
        (1986, 1989, 8.062448, 0.145, 999),
    ),
    (
        ("NewMexicoSpaceTimePoisson", {"trend": "period"}),
        "Torrance Bernalillo Valencia SantaFe Guadelupe Socorro Sandoval SanMiguel LosAlamos",
        (1983, 1990, 7.487985, 0.2738, 9999),
    ),
]


def _scan(data, seed, **options):
    return find_hotspots(data, jobs=1, overdispersion=False, seed=seed, **options)


def _satscan_analyses(folder):
    """The arguments for each analysis of satscan_answers.csv, in its order."""
    leukemia = {"data": folder / "ny_leukemia.csv", "id": "row", "cases": "cases_floor"}
    sids = pd.read_csv(folder / "nc_sids.csv").eval("cases = SID74 + SID79")
    sids = sids.eval("population = BIR74 + BIR79")
    centres = pd.read_csv(folder / "nyc_covid/data-by-modzcta.csv")[["MODIFIED_ZCTA", "lon", "lat"]]
    covid = pd.read_csv(folder / "nyc_covid/data-by-modzcta_2020-06-01.csv").merge(centres)
    lung = pd.read_csv(folder / "penn_lung_strata.csv")
    lung = lung.merge(pd.read_csv(folder / "penn_counties.csv"))
    return {
        "New York leukemia, planar": leukemia | {"x": "lon", "y": "lat"},
        "New York leukemia, planar, share 0.1": leukemia
        | {"x": "lon", "y": "lat", "max_share": 0.1},
        "New York leukemia, sphere": leukemia,
        "North Humberside, Bernoulli": {"data": folder / "satscan/NHumberside.cas"},
        "Chorley, Bernoulli": {"data": folder.parent / "points/chorley.csv"},
        "North Carolina SIDS": {"data": sids, "id": "NAME", "x": "east", "y": "north"},
        "Northeast breast cancer": {"data": folder / "neast.csv"},
        "New York City COVID-19 deaths": {"data": covid, "cases": "COVID_DEATH_COUNT"},
        "Pennsylvania lung cancer, adjusted": {"data": lung, "adjust": "race,gender,age"},
        "New Mexico, space-time": {"data": folder / "satscan/NewMexicoSpaceTimePoisson.prm"},
    }


def against_satscan(scale):
    """SaTScan's first three clusters on public data, with circles up to half of the population.
    SaTScan's p-values rest on 999 replicates and ours on 9,999; their gap is given in standard
    errors. It is left out for the Bernoulli data, where many ratios tie: we count ties against
    the cluster, and SaTScan gives equal ratios different p-values."""
    if (folder := real_data("areas")) is None:
        return
    answers = pd.read_csv(folder / "satscan_answers.csv").groupby("analysis", sort=False)
    for (name, arguments), (_, theirs) in zip(
        _satscan_analyses(folder).items(), answers, strict=True
    ):
        replicates = max(round(10_000 * scale), 1000) - 1
        ours = _scan(seed=0, replicates=replicates, **{"max_share": 0.5} | arguments).candidates[:3]
        gap = np.abs(ours["llr"].to_numpy() - theirs["llr"]).max()
        yield Row(
            name, "largest gap in log likelihood ratio, in millionths", gap * 1e6, at_most=100
        )
        if theirs["members"].notna().all():
            pairs = zip(ours["members"], theirs["members"].str.split(), strict=True)
            same = np.array([set(a) == set(b) for a, b in pairs])
            if "start" in ours:
                years = theirs["time"].str.extract(r"(\d{4}).* (\d{4})").astype(int).to_numpy()
                same &= (ours[["start", "end"]].to_numpy() == years).all(axis=1)
            yield Row(name, "clusters with the same members (and years)", same.sum(), at_least=3)
        if "controls" not in ours:
            p = np.maximum(ours["p_fwer"].to_numpy(), 0.001)
            error = np.sqrt(p * (1 - p) * (1 / 999 + 1 / replicates))
            gap = (np.abs(p - np.maximum(theirs["p"], 0.001)) / error).max()
            yield Row(name, "largest gap in p, in standard errors", gap, at_most=3.5)


def over_time(scale):
    """SaTScan's most likely cluster in its own samples, from their parameter files. Its p-values
    rest on the replicates given in brackets, and ours on 9,999."""
    if (folder := real_data("areas/satscan")) is None:
        return
    replicates = max(round(10_000 * scale), 1000) - 1
    for (name, options), members, (start, end, llr, p, theirs) in OVER_TIME:
        ours = _scan(folder / f"{name}.prm", 0, replicates=replicates, **options).candidates.iloc[0]
        setting = ", ".join([name, *(f"{key}={value}" for key, value in options.items())])
        same = (set(ours["members"]), ours["start"], ours["end"]) == (
            set(members.split()),
            start,
            end,
        )
        yield Row(setting, "the same areas and times", int(same), at_least=1)
        yield Row(
            setting, "gap in the statistic, in millionths", abs(ours["llr"] - llr) * 1e6, at_most=10
        )
        error = np.sqrt(p * (1 - p) * (1 / theirs + 1 / replicates))
        yield Row(
            setting,
            "p",
            ours["p_fwer"],
            error,
            at_least=p,
            at_most=p,
            published=f"{p} ({theirs:,})",
        )


STUDIES = [against_satscan, over_time]
