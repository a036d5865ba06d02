"""Peaks"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialfdr import find_peaks
from tests.commands.peaks.cases import gaussian_noise, peak_train, score_peaks
from validation.study import Row, real_data, runs

KNOWN = {"sigma": 1, "baseline": "zero"}


def null_p_values(scale):
    """Palm p-values of the maxima of 20,000 samples of Gaussian noise with known moments, and the
    share of them below each level. Sampling clips the tops of narrow maxima."""
    for bandwidth, noise_width in ((1.5, 0), (3, 0), (3, 2), (6, 0)):
        shares, levels = [], (0.001, 0.01, 0.1, 0.5)
        for seed in runs(150, scale):
            noise = gaussian_noise(np.random.default_rng(seed), 20_000, noise_width)
            result = find_peaks(noise, bandwidth=bandwidth, noise_width=noise_width, **KNOWN)
            shares.append(
                [(result.candidates["p_value"] <= level).mean() / level for level in levels]
            )
        for level, ratios in zip(levels, np.transpose(shares), strict=True):
            setting = f"γ = {bandwidth}, ν = {noise_width}"
            yield Row.mean(setting, f"P(p ≤ {level}) / {level}", ratios, at_most=1)


def ten_peaks(scale):
    """Section 3.1 of Schwartzman, Gavrilov and Adler (2011): ten Gaussian peaks of width b = 3 and
    area a in 1,000 samples, at bandwidth 3 and level 0.05, with known moments. The paper gives
    its results as curves, with error rates below 0.05."""
    for amplitude, noise_width in ((9, 0), (12, 0), (15, 0), (12, 1), (12, 2)):
        by_bh, by_bonferroni = [], []
        for seed in runs(600, scale):
            signal = peak_train(amplitude) + gaussian_noise(
                np.random.default_rng(seed), noise_width=noise_width
            )
            result = find_peaks(signal, bandwidth=3, noise_width=noise_width, **KNOWN)
            by_bh.append(score_peaks(result))
            by_bonferroni.append(score_peaks(result.at_level(fwer=0.05)))
        setting = f"a = {amplitude}, ν = {noise_width}"
        (false, found), (strict_false, strict_found) = map(np.transpose, (by_bh, by_bonferroni))
        yield Row.mean(setting, "BH: FDR", false, at_most=0.05)
        yield Row.mean(setting, "BH: power", found)
        yield Row.mean(setting, "Bonferroni: FWER", strict_false > 0, at_most=0.05)
        yield Row.mean(setting, "Bonferroni: power", strict_found)


def rows_of(setting, analyse, count, scale):
    """`analyse(rng, signal)` adds noise to the signal and finds its peaks."""
    empty = [
        len(analyse(np.random.default_rng(seed), peak_train(0)).regions) > 0
        for seed in runs(2 * count, scale)
    ]
    false, found = np.transpose(
        [score_peaks(analyse(np.random.default_rng(s), peak_train(15))) for s in runs(count, scale)]
    )
    yield Row.mean(setting, "FDR without peaks", empty, at_most=0.05)
    yield Row.mean(setting, "FDR", false, at_most=0.05)
    yield Row.mean(setting, "power", found)


def unknown_noise(scale):
    """The same peaks with a = 15, or none, when the baseline, the noise and perhaps the filter come
    from the data. The drift is a slope of 30 noise standard deviations over the record."""
    for setting, options, drift in (
        ("bandwidth 3", {"bandwidth": 3}, 0),
        ("bandwidth 3, drift", {"bandwidth": 3}, np.linspace(0, 30, 1000)),
        ("bandwidth 3, recording of 500", {"bandwidth": 3}, 0),
        ("automatic bandwidth", {}, 0),
        ("learned template", {"bandwidth": 3, "template": "learn"}, 0),
        ("supremum bound, FWER", {"bandwidth": 3, "null": "supremum", "fwer": 0.05}, 0),
    ):

        def analyse(rng, signal, options=options, drift=drift, recorded="recording" in setting):
            noise = gaussian_noise(rng, 500) if recorded else None
            return find_peaks(signal + drift + gaussian_noise(rng), noise=noise, **options)

        yield from rows_of(setting, analyse, 300 if options else 600, scale)


def heartbeats(scale):
    """Lead MLII of record 100 of the MIT-BIH Arrhythmia Database (Moody and Mark 2001), whose
    cardiologists labelled 2,273 beats. A beat is found if a peak lies within 50 ms. P and T waves
    are real peaks without a label."""
    if not (folder := real_data("fields")):
        return
    beats = pd.read_csv(folder / "mitdb100_beats.csv.gz")[["sample"]]
    for setting, template in (("defaults", None), ("learned template", "learn")):
        peaks = find_peaks(folder / "mitdb100_ecg.csv.gz", value="mlii", template=template).regions
        found = KDTree(peaks[["position"]]).query(beats)[0] <= 18
        yield Row(setting, "share of beats found", float(found.mean()), at_least=0.99)
        yield Row(setting, "beats found", int(found.sum()))
        yield Row(setting, "peaks reported", len(peaks))


STUDIES = [null_p_values, ten_peaks, unknown_noise, heartbeats]
