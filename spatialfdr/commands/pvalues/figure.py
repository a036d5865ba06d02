"""The envelope of the false share, beside the histogram of the p-values."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter, StrMethodFormatter

from spatialfdr.commands.pvalues.exports import envelope
from spatialfdr.engine.result import Result
from spatialfdr.report.style import GREY, HIGH, INK, LOW, PALE, new_figure


def figure(result: Result) -> Figure:
    picture = new_figure(9, 3.8)
    bound, histogram = picture.subplots(1, 2, width_ratios=(3, 2))
    tests, rejected = len(result.sites), len(result.regions)
    ranks = np.unique(np.append(np.geomspace(1, tests, 3000).round(), max(rejected, 1))).astype(int)
    confidence = f"{100 * result.level.confidence:g}%"
    marker = "." if tests < 100 else ""
    bound.plot(
        ranks, envelope(result)[ranks - 1], color=LOW, marker=marker, label=f"{confidence} envelope"
    )
    q_values = result.candidates["q_value"].to_numpy()[ranks - 1]
    bound.plot(ranks, q_values, color=GREY, marker=marker, label="q-value (the share on average)")
    if result.level.criterion != "fwer":
        bound.axhline(result.level.value, color=INK, linestyle=":", linewidth=1, label="Level")
    if rejected:
        bound.axvline(rejected, color=HIGH, linewidth=1, label=f"{rejected:,} rejected")
    bound.set(xscale="log", ylim=(-0.02, 1.02), xlabel="Number of smallest p-values rejected")
    bound.set(ylabel="False share", title="How many of the smallest p-values may be false")
    bound.xaxis.set(major_formatter=StrMethodFormatter("{x:,.0f}"), minor_formatter=NullFormatter())
    bound.yaxis.set_major_formatter(PercentFormatter(1))
    bound.legend(loc="best")
    bins = int(np.clip(np.sqrt(tests), 5, 50))
    histogram.hist(result.sites["p_value"], bins, range=(0, 1), color=PALE)
    histogram.axhline(tests / bins, color=INK, linestyle=":", linewidth=1, label="If all were null")
    histogram.set(xlabel="p-value", ylabel="Tests", title=f"All {tests:,} p-values")
    histogram.margins(y=0.15)
    histogram.legend(loc="upper right")
    return picture
