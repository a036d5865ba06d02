"""Copy number with allele fractions: real SNP probes, simulated reads, and a real exome."""

import warnings

import numpy as np
import pandas as pd

from spatialfdr import call_cnv
from tests.commands.cnv import cases
from tests.commands.cnv.alleles import genomes
from tests.commands.cnv.alleles.genomes import DIRECTIONS, GAIN, LOH, LOSS
from tests.simulation import score_regions
from validation.study import Row, real_data, runs

_STATES = (LOH, LOSS, GAIN, (0, 3), (2, 2))
_KINDS = {"loh": "copy-neutral LOH", "loss": "one-copy losses", "gain": "one-copy gains"}


def _outcomes(make, purity, seeds, states=_STATES):
    """For each run: the false share, whether it warned, and which of the first three were found."""
    for seed in seeds:
        rng = np.random.default_rng([seed, round(100 * purity), len(states)])
        truth, copies = genomes.layout(rng, 20_000, states, 1000)
        result = call_cnv(make(rng, copies), baf="auto", replicates=99, seed=seed, jobs=1)
        found = genomes.found(result, truth, DIRECTIONS.values()) if states else []
        yield score_regions(result.labels, truth * (purity > 0))[0], bool(result.warnings), *found


def _rows(setting, outcomes, bounds):
    false, _, *found = np.transpose(list(outcomes))
    yield Row.mean(setting, "FDR", false, at_most=0.05)
    for (kind, name), own in zip(_KINDS.items(), found, strict=False):
        yield Row.mean(setting, f"{name} found", own, at_least=bounds.get(kind))


def real_probes(scale):
    """Genomes of 20,000 probes are drawn, with replacement, from a dilution series of the cell line
    CRL-2324 (Staaf et al. 2008; states by Pierre-Jean et al. 2015). Each has 1,000 probes of the
    states (0,2), (0,1), (1,2), (0,3) and (2,2). Neither genotypes nor the purity are given. An
    event is found if regions of the right direction cover over half of it. 99 replicates."""
    if (path := real_data("cnv/crl2324_states.csv.gz")) is None:
        return
    probes = pd.read_csv(path)
    probes["log2"] = np.log2(probes["copies"].clip(lower=0.01) / 2)
    bounds = {0.3: {"loss": 0.8, "gain": 0.8}, 0.5: {"loh": 0.9}}
    for purity, own in probes.groupby("purity"):
        pools = {state: part[["log2", "baf"]].to_numpy() for state, part in own.groupby("state")}

        def draw(rng, copies, pools=pools):
            values = np.zeros(copies.shape)
            for minor, major in np.unique(copies, axis=0):
                rows = (copies == (minor, major)).all(axis=1)
                values[rows] = rng.choice(pools[f"({minor},{major})"], rows.sum())
            return cases.frame(values[:, 0]).assign(baf=values[:, 1])

        setting = f"purity {purity:.0%}"
        outcomes = [
            row[: None if purity else 2] for row in _outcomes(draw, purity, runs(50, scale))
        ]
        yield from _rows(setting, outcomes, bounds.get(purity, {}))
        if purity in (0.3, 1):
            yield from _rows(
                f"{setting}, no event", _outcomes(draw, purity, runs(100, scale), ()), {}
            )


def simulated(scale):
    """The same genomes at 40% purity: as an array with waves in its ratios, and as 80 reads a site
    with uneven capture and a bias to the reference, with and without the normal's alleles."""

    def alone(rng, copies):
        table = genomes.reads(rng, copies, 0.4)
        depth = {own: table.filter(regex=f"^{own}_").sum(axis=1) + 0.5 for own in "tn"}
        table = table.drop(columns=["n_ref_count", "n_alt_count"])
        return table.assign(log2=np.log2(depth["t"] / depth["n"]))

    makers = {
        "wavy array": lambda rng, copies: genomes.array(rng, copies, 0.4, noise="wavy"),
        "reads with a normal": lambda rng, copies: genomes.reads(rng, copies, 0.4),
        "reads alone": alone,
    }
    for setting, make in makers.items():
        yield from _rows(setting, _outcomes(make, 0.4, runs(40, scale)), {})
        clean = list(_outcomes(make, 0.4, runs(60, scale), ()))
        yield from _rows(f"{setting}, no event", clean, {})
        yield Row.mean(f"{setting}, no event", "warned", [row[1] for row in clean], at_most=0.05)


def stomach(scale):
    """The exomes of a stomach tumour and its normal, from the allele counts that come with FACETS
    (Shen and Seshan 2016)."""
    if (path := real_data("cnv/facets_stomach.csv.gz")) is None:
        return
    with warnings.catch_warnings(action="ignore"):
        normal = call_cnv(path, baf="File1R,File1A").regions.query("direction == 'loh'")
    beyond = (normal["alleles"] != "run of homozygosity").sum()
    yield Row("the normal alone", "regions of LOH beyond runs of homozygosity", beyond, at_most=0)
    loh = call_cnv(path, baf="auto").regions.query("direction == 'loh'")
    for chrom, own in loh.groupby("chrom"):
        length = (own["end"] - own["start"]).sum() / 1e6
        yield Row("the pair", f"Mb of copy-neutral LOH on chromosome {chrom}", length)


STUDIES = [real_probes, simulated, stomach]
