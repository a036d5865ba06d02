"""The interface of commit 9dd48ea, written out. Names may be added to the package, not removed."""

import inspect
from importlib import import_module

import pytest

import spatialfdr
from spatialfdr.cli.help import help_text
from spatialfdr.cli.signatures import read_signature
from spatialfdr.commands import COMMANDS
from tests.command_cases import small_run

LEVEL = "fdr fwer fdx confidence max_false"
READING = "separator decimal encoding sheet date_order"
REPLICATES = "seed replicates jobs scheduler"
REGIONS = f"""{LEVEL} {READING} {REPLICATES} weights separate pi0 area_fdx area_fdr mean_control
    tolerance shave combine augment merge merge_gap mark min_mark min_size strata"""
FLAGS = {
    "cnv": f"""{REGIONS} chrom position value sample probe_weight min_effect direction bandwidth
        kernel null sex baseline max_gap region normal reference bin_size""",
    "dmr": f"""{REGIONS} samples group contrast covariates block manifest min_effect max_gap
        bandwidth genes region scale chrom position value effect""",
    "hotspots": f"""{REGIONS} id cases population expected controls value shapes x y lon lat crs
        adjust time period suppressed direction max_share max_areas overdispersion bandwidth
        kernel""",
    "clusters": f"""{REGIONS} x y z time lon lat ra dec window randoms bandwidth aspect kernel null
        background""",
    "field": f"{REGIONS} mask fwhm df sigma direction null fnp_effect",
    "peaks": f"""{LEVEL} {READING} {REPLICATES} value position direction bandwidth width template
        noise sigma noise_width baseline null""",
    "pvalues": f"{LEVEL} {READING} value dependence k",
    "demo": "seed",
}
TOP = """Domain InputError Result __version__ bound_fdp call_cnv call_dmr find_clusters
    find_hotspots find_peaks load threshold_field"""
RESULT = """at_level candidates command diagnostics headline labels level locate method null_rate
    plot regions settings site_labels sites strata summary warnings write"""
# Each name, its arguments in order, and after the bar its attributes.
BLOCKS = """
domain.EARTH_RADIUS_KM
domain.SKY_RADIUS_DEGREES
domain.Domain coords measure metric strata stratum_names | adjacency blocks components dilate
    dimensions edges embedding from_chord ordered to_chord
domain.Graph coords measure metric strata stratum_names pairs radius | adjacency blocks components
    dilate dimensions edges embedding from_chord joining ordered to_chord
domain.Grid coords measure metric strata stratum_names mask spacing | adjacency blocks components
    dilate dimensions edges edges_along embedding from_chord ordered over site_numbers to_array
    to_chord
domain.Line coords measure metric strata stratum_names bounds | adjacency at blocks components
    dilate dimensions edges embedding from_chord ordered positions to_chord
scan.BernoulliStatistic smoother totals share
scan.Candidates score site family sign scale bounds members | above disjoint from_labels join of
    owner sites sizes strongest_first take total
scan.GridSmoother domain radii kernel aspect dtype | reach resels sums
scan.Kernel name profile support | named
scan.LineSmoother domain widths kernel adaptive | reach resels sums
scan.Marking mark min_mark min_size sizes extent | counts_sites rescores
scan.MeanStatistic smoother precision
scan.PoissonStatistic smoother expected variance
scan.Scores score site family | above
scan.Smoother  | reach resels sums
scan.SparseSmoother domain bandwidths matrices | by_distance by_measure reach resels sums
scan.WindowScan line precision min_width max_width signs | running
scan.excursion_sets domain field floor merge_level outline_level merge_gap min_size prominence
null.Moments variance second fourth centre degrees | centred_on maxima_rate of_filter of_noise
    robust standardise
null.Plan replicates seed jobs scheduler progress
null.Replicator plan batch | run start
null.SmoothNoise mask fwhm df | decay draw fit gaussian rate resels shape
null.exponential_tail_rate z length amplitude decay
null.moving_average_rate z length width
null.optimal_bandwidth width noise_width
null.palm_p_values z moments
null.piterbarg_rate z volume root_determinant dimensions
null.polynomial_tail_rate z length amplitude largest_weight index
null.rayleigh_length_survival size z second_moment
null.rice_rate z length second_moment sigma
null.supremum_bound z moments length
control.Decision called q_value p_fwer threshold expected_false
control.Level criterion value confidence max_false separate | alpha from_options guarantee
control.NullCounts pi0 | exceedance expected fdx_count thresholds within
control.RateNull pi0 score rate shares poisson | exceedance expected fdx_count thresholds within
control.SimulatedNull pi0 score replicate stratum replicates floor | exceedance expected fdx_count
    thresholds variance_to_mean within
control.augment clean priority measure share
control.augmented_count rejected share allowed
control.benjamini_hochberg p level measure
control.benjamini_yekutieli p level
control.bonferroni p level
control.combined_bound rising orders alpha dependent
control.decide score null level strata shares
control.estimate_fdr expected_false regions
control.false_cluster_envelope domain field superset tolerance thresholds
control.false_count_bound rising k alpha dependent
control.fdp_envelope field superset measure thresholds
control.fixed_ceiling thresholds envelope ceiling
control.fnp_envelope field superset measure thresholds
control.minimum_envelope thresholds envelope
control.q_values score expected_false
control.shave rejected reach
control.step_down field measure tail alpha blocks
"""


@pytest.mark.parametrize("name", FLAGS)
def test_every_flag_is_still_offered(name):
    command = COMMANDS[name]
    shown = help_text(command, read_signature(command), everything=True).replace(",", " ").split()
    flags = [f"--{word.replace('_', '-')}" for word in FLAGS[name].split()]
    assert [flag for flag in [*flags, "-o", "--output", "-q", "--quiet"] if flag not in shown] == []


def test_the_package_and_its_results_have_their_names():
    assert all(getattr(spatialfdr, name) for name in TOP.split())
    assert set(TOP.split()) <= set(spatialfdr.__all__)
    result = small_run("pvalues")
    assert [name for name in RESULT.split() if not hasattr(result, name)] == []


@pytest.mark.parametrize("line", BLOCKS.replace("\n    ", " ").strip().splitlines())
def test_a_building_block_keeps_its_arguments_and_attributes(line):
    head, _, attributes = line.partition("|")
    path, *arguments = head.split()
    package, name = path.split(".")
    module = import_module(f"spatialfdr.{package}")
    block = getattr(module, name)
    assert name in module.__all__
    assert [word for word in attributes.split() if not hasattr(block, word)] == []
    if arguments:
        now = [p for p in inspect.signature(block).parameters.values() if p.name[0] != "_"]
        assert set(arguments) <= {p.name for p in now}
        positional = [p.name for p in now if p.kind is p.POSITIONAL_OR_KEYWORD]
        kept = [word for word in arguments if word in positional]
        assert positional[: len(kept)] == kept
        assert all(p.default is not p.empty for p in now if p.name not in arguments)
