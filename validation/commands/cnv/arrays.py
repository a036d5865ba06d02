"""Copy number on real arrays."""

import numpy as np
import pandas as pd

from spatialfdr import call_cnv
from validation.study import Row, real_data


def cell_lines(scale):
    """Real arrays with defaults. Coriell has four karyotyped autosomal events. PennCNV's example
    has five deletions by PennCNV's own calls (Wang et al. 2007)."""
    calls = call_cnv("data/coriell.csv").regions.query("chrom != 'X'")
    events = {("GM05296", "10"), ("GM05296", "11"), ("GM13330", "1"), ("GM13330", "4")}
    found = events & set(zip(calls["sample"], calls["chrom"], strict=True))
    yield Row("Coriell", "events found", len(found), at_least=4)
    yield Row("Coriell", "other autosomal calls", len(calls) - len(found), at_most=0)
    if path := real_data("cnv/penncnv_father.txt.gz"):
        calls = call_cnv(path).regions.query("chrom != 'X'")
        known = pd.DataFrame(
            [("3", 37.959), ("3", 75.6), ("11", 55.16), ("11", 81.19), ("20", 10.47)],
            columns=["chrom", "mb"],
        )
        hit = known.merge(calls, on="chrom").query("start < 1e6 * mb < end")
        yield Row("PennCNV", "deletions found", len(hit), at_least=3)
        yield Row("PennCNV", "other autosomal calls", len(calls) - len(hit))


def tumours(scale):
    """Forty colorectal tumours (Nakao et al. 2004), with defaults. A probe is clear if its DNAcopy
    segment has 10 probes or more, and lies beyond both 0.25 and two noise SDs from the median. The
    tumours with over 5% of clear probes count."""
    if not (path := real_data("cnv/colorectal.csv.gz")):
        return
    table, shares = pd.read_csv(path), []
    table["called"] = call_cnv(table.drop(columns="dnacopy"), jobs=1).labels > 0
    for _, own in table.groupby("sample"):
        segment = own[["chrom", "dnacopy"]].diff().ne(0).any(axis=1).cumsum()
        noise = np.median(np.abs(np.diff(own["log2"]))) / 0.6745 / np.sqrt(2)
        far = (own["dnacopy"] - own["log2"].median()).abs() > max(0.25, 2 * noise)
        clear = far & (segment.map(segment.value_counts()) >= 10)
        if clear.mean() > 0.05:
            shares.append(own["called"][clear].mean())
    yield Row.mean("mean of the tumours", "clear probes called", shares, at_least=0.95)
    yield Row("worst tumour", "clear probes called", float(min(shares)), at_least=0.7)


STUDIES = [cell_lines, tumours]
