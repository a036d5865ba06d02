"""Hotspots on maps"""

from pathlib import Path

import numpy as np
import pandas as pd

from spatialfdr import find_hotspots
from tests.commands.hotspots import cases as maps
from tests.simulation import false_area_share, score_regions
from validation.study import Row, real_data, runs

NEW_YORK = Path(__file__).parents[3] / "data" / "ny_leukemia.csv"


def _scan(data, seed, **options):
    settings = {"jobs": 1, "replicates": 199, "overdispersion": False, "seed": seed}
    return find_hotspots(data, **settings | options)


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
        "New Mexico, space-time": {"data": folder / "satscan/nm.cas", "time": "year"},
    }


def against_satscan(scale):
    """SaTScan's first three clusters on public data, with circles up to half of the population.
    SaTScan's p-values rest on 999 replicates and ours on 9,999; their gap is given in standard
    errors. It is left out for the Bernoulli data, where many ratios tie: we count ties against
    the cluster, and SaTScan gives equal ratios different p-values. The space-time ratios differ a
    little, because we take each year's population at its middle."""
    if (folder := real_data("areas")) is None:
        return
    answers = pd.read_csv(folder / "satscan_answers.csv").groupby("analysis", sort=False)
    for (name, arguments), (_, theirs) in zip(
        _satscan_analyses(folder).items(), answers, strict=True
    ):
        replicates = max(round(10_000 * scale), 1000) - 1
        ours = _scan(seed=0, replicates=replicates, **{"max_share": 0.5} | arguments).candidates[:3]
        gap = np.abs(ours["llr"].to_numpy() - theirs["llr"]).max()
        bound = None if "start" in ours else 100
        yield Row(
            name, "largest gap in log likelihood ratio, in millionths", gap * 1e6, at_most=bound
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


def zip_areas(scale):
    """The populated ZIP areas of the 2010 census, with 300,000 cases and 50 planted clusters of 3
    to 30 areas. Both criteria are at 0.05, on the same 199 replicates."""
    if (folder := real_data("areas")) is None:
        return
    areas = pd.read_csv(folder / "zcta2010.csv").query("population > 0")
    scores = []
    for seed in runs(40, scale):
        rng = np.random.default_rng(seed)
        truth = maps.plant(rng, areas, 50)
        result = _scan(maps.with_cases(rng, areas, 300_000, truth, strength=4.3), seed)
        levels = (result, result.at_level(fwer=0.05))
        scores.append([score_regions(level.labels, truth) for level in levels])
    (fdp, power), (_, familywise) = np.transpose(scores, (1, 2, 0))
    setting = f"{len(areas):,} ZIP areas"
    yield Row.mean(setting, "FDR", fdp, at_most=0.05)
    yield Row.mean(setting, "power under fdr", power)
    yield Row.mean(setting, "power under fwer", familywise)
    yield Row(setting, "ratio of the powers", power.mean() / familywise.mean(), at_least=1.5)


def overdispersion(scale):
    """The 281 New York tracts with 5,520 cases, no cluster, and independent gamma risks."""
    areas = pd.read_csv(NEW_YORK)
    for variation in (0.2, 0.3):
        outcomes = []
        for seed in runs(400, scale):
            data = maps.with_cases(np.random.default_rng(seed), areas, 5520, variation=variation)
            robust = _scan(data, seed, overdispersion=True)
            usual = _scan(data, seed, overdispersion=None, replicates=99)
            warned = any("overdispersed" in text for text in usual.warnings)
            outcomes.append([len(robust.regions) > 0, len(usual.regions) > 0, warned])
        called, poisson, warned = np.transpose(outcomes)
        setting = f"risk varies by {variation:.0%}"
        yield Row.mean(setting, "any call with overdispersion", called, at_most=0.05)
        yield Row.mean(setting, "any call under the Poisson null", poisson)
        yield Row.mean(setting, "the default run warns", warned, at_least=0.95)


def excursion_sets(scale):
    """900 scattered areas with six planted clusters of 8 to 25 areas, smoothed at the default
    three bandwidths, at FDR 0.05 with 99 replicates."""
    for expected in (0.1, 1, 10, 100):
        scores, calls = [], []
        for seed in runs(150, scale):
            rng, total = np.random.default_rng(seed), round(900 * expected)
            areas = maps.scattered_areas(rng, 900)
            truth = maps.plant(rng, areas, 6, 8, 25)
            options = {"bandwidth": "auto", "replicates": 99}
            result = _scan(maps.with_cases(rng, areas, total, truth, 5.0), seed, **options)
            scores.append(score_regions(result.labels, truth))
            calls.append(
                len(_scan(maps.with_cases(rng, areas, total), seed, **options).regions) > 0
            )
        setting = f"{expected:g} cases expected per area"
        yield Row.mean(setting, "FDR", np.array(scores)[:, 0], at_most=0.05)
        yield Row.mean(setting, "power", np.array(scores)[:, 1])
        yield Row.mean(setting, "any call with no cluster", calls, at_most=0.05)


def thin_cluster(scale):
    """A winding band two areas wide across 900 scattered areas, with 20 cases expected in each
    and a relative risk of 1.6. Overlap is intersection over union with the planted areas."""
    overlaps, widths = [], ("auto", 1.5)
    for seed in runs(60, scale):
        rng = np.random.default_rng(seed)
        areas = maps.scattered_areas(rng, 900)
        truth = maps.river(areas)
        mean = areas["population"] / areas["population"].mean() * 20 * (1 + 0.6 * truth)
        data = areas.assign(cases=rng.poisson(mean))
        results = [_scan(data, seed, replicates=99, bandwidth=width) for width in (None, *widths)]
        overlaps.append([maps.overlap(result.labels, truth) for result in results])
    circles, *smoothed = np.transpose(overlaps)
    yield Row.mean("circles", "overlap", circles)
    for width, overlap in zip(widths, smoothed, strict=True):
        yield Row.mean(f"bandwidth {width}", "overlap", overlap)
        yield Row.mean(f"bandwidth {width}", "gain over circles", overlap - circles, at_least=0)


def outlines(scale):
    """Three planted clusters of 60 to 90 among 900 areas, outlined with area_fdx 0.1."""
    shares, found = [], []
    for seed in runs(100, scale):
        rng = np.random.default_rng(seed)
        areas = maps.scattered_areas(rng, 900)
        truth = maps.plant(rng, areas, 3, 60, 90)
        data = maps.with_cases(rng, areas, 18_000, truth, 30.0)
        labels = _scan(data, seed, area_fdx=0.1, replicates=99).labels
        shares.append(false_area_share(labels, truth, areas["population"].to_numpy()))
        found.append((labels > 0)[truth > 0].mean())
    yield Row.mean("900 areas", "false share above 0.1", np.array(shares) > 0.1, at_most=0.05)
    yield Row.mean("900 areas", "share of the planted areas outlined", found)


STUDIES = [against_satscan, zip_areas, overdispersion, excursion_sets, thin_cluster, outlines]
