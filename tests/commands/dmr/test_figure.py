from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spatialfdr import call_dmr, load
from spatialfdr.report.figures import extra_figures
from spatialfdr.report.style import png
from tests.commands.dmr.cases import study

DATA = Path(__file__).parents[3] / "data"


def test_the_example_is_written_with_bed_genes_and_region_plots(tmp_path):
    truth = pd.read_csv(DATA / "methylation_truth.csv")
    genes = truth.assign(name=[f"planted{number}" for number in truth.index])
    sheet = DATA / "methylation_samples.csv"
    result = call_dmr(DATA / "methylation.tsv.gz", samples=sheet, genes=genes, replicates=99)
    result.write(tmp_path / "out")
    for region in result.regions.itertuples():
        here = (genes["start"] < region.end) & (genes["end"] > region.start)
        assert region.genes == ",".join(genes["name"][here & (genes["chrom"] == region.chrom)])
    assert len(set(result.regions["genes"]) & set(genes["name"])) > len(genes) / 2
    bed = pd.read_csv(tmp_path / "out" / "regions.bed", sep="\t", header=None)
    assert sorted(bed[1]) == sorted(result.regions["start"])
    assert (tmp_path / "out" / "region_6.png").exists()
    _, picture = next(extra_figures(load(tmp_path / "out").at_level(fwer=0.05)))
    assert len(picture.axes[0].lines) == 16 + 2


@pytest.mark.parametrize("kind", ["continuous", "summary", "empty"])
def test_other_kinds_of_result_are_drawn(kind):
    table, sheet, _ = study(0, regions=0 if kind == "empty" else 2)
    if kind == "summary":
        result = call_dmr(DATA / "methylation_ewas.tsv.gz", replicates=99)
    else:
        dose = np.arange(16) % 2 + np.arange(16) / 100
        result = call_dmr(table, samples=sheet.assign(group=dose), replicates=99)
    assert png(result.plot(), 40)
    extras = dict(extra_figures(result))
    assert ("region_1" in extras, "samples" in extras) == (kind != "empty", kind != "summary")
    assert all(png(extras[name], 40) for name in extras.keys() & {"region_1", "samples"})


def test_a_group_whose_name_starts_with_an_underscore_is_in_every_legend():
    table, sheet, _ = study(0)
    result = call_dmr(table, samples=sheet.replace("case", "_treated"), replicates=99)
    extras = dict(extra_figures(result))
    for name in ("region_1", "samples"):
        labels = [text.get_text().split(":")[0] for text in extras[name].legends[0].get_texts()]
        assert labels == ["control", "_treated"]
