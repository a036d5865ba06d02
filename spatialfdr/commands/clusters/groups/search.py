"""The search for groups in a redshift survey, from its sample to its result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spatialfdr.commands.clusters.adapter.sample import Sample
from spatialfdr.commands.clusters.adapter.survey import Survey, place_survey
from spatialfdr.commands.clusters.adapter.zones import read_zones
from spatialfdr.commands.clusters.catalogue import background_facts
from spatialfdr.commands.clusters.choices import Choices
from spatialfdr.commands.clusters.cox import Covariance
from spatialfdr.commands.clusters.groups import members
from spatialfdr.commands.clusters.groups.background import FITTED_FROM, BackgroundFit
from spatialfdr.commands.clusters.groups.finder import RING, GroupFinder
from spatialfdr.commands.clusters.groups.mocks import MockSurvey
from spatialfdr.commands.clusters.groups.neighbours import Galaxies
from spatialfdr.commands.clusters.groups.reach import group_reach
from spatialfdr.commands.clusters.groups.sizes import Shapes
from spatialfdr.control import SimulatedNull
from spatialfdr.domain import Graph
from spatialfdr.domain.arrays import Floats
from spatialfdr.domain.graph import unit_vectors
from spatialfdr.engine.evidence import Evidence, simulated_evidence
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run
from spatialfdr.null.replicates import Generators, generator
from spatialfdr.scan import Candidates, Scores
from spatialfdr.scan.multiscale import LOWEST_PEAK

# One galaxy of a mock survey costs as much as this many sites of a scan along a line.
_WORK_PER_GALAXY = 20


def find_groups(run: Run, sample: Sample, choices: Choices, cosmology: Any) -> Result:
    survey = place_survey(run.audit, sample, cosmology)
    galaxies = _as_galaxies(survey)
    shapes = Shapes.chosen(survey, choices.kernel, choices.bandwidths, choices.elongation())
    run.settings.update(bandwidth=shapes.bandwidths, cosmology=cosmology.name or "given")
    domain = _domain(run, sample, survey, galaxies, choices.strata)
    request, plan = run.request(domain.stratum_names), run.plan(_WORK_PER_GALAXY * len(domain))
    fit, rng = BackgroundFit(galaxies, survey.selection, shapes), generator(run.seed, 0, 0)
    background = fit.fitted(rng) if choices.clustered else fit.background(Covariance())
    scan = partial(_groups_of, background.finder, choices.min_size or 1)
    evidence = simulated_evidence(
        domain,
        scan(galaxies, LOWEST_PEAK),
        partial(_null_groups, background.mock, scan, _tree(domain.coords)),
        plan,
        request,
        floor=LOWEST_PEAK,
    )
    evidence = _without_repeats(evidence, generator(run.seed, 0, 1))
    _check_background(run, survey, fit, choices.clustered, rng)
    row_site = np.full(len(sample.events.coords), -1, np.int32)
    row_site[survey.row] = np.arange(len(survey.row))
    return run.result(
        evidence,
        sites=members.galaxy_table(sample.events.space, survey),
        row_site=row_site,
        details=members.group_table(sample.events, survey, galaxies, evidence.candidates),
        method=_method(choices, cosmology, shapes, background.covariance, plan.replicates),
        facts=members.facts(sample.events.space, shapes, fit.typical)
        | (background_facts(background.covariance, fit.edges[0]) if choices.clustered else {}),
        tables={
            "points": members.input_table(sample),
            "reach": group_reach(background.finder, galaxies, evidence, rng),
        },
    )


def _without_repeats(evidence: Evidence, rng: np.random.Generator) -> Evidence:
    """Deal the mock groups out to the mocks at random.

    A mock repeats its cube, so it repeats its densest knots too, as no real survey does. That
    leaves the mean number of false groups right, but would make the chance of any too low.
    """
    null = evidence.null
    assert isinstance(null, SimulatedNull)
    null = replace(
        null, replicate=rng.integers(null.replicates, size=len(null.score), dtype=np.int32)
    )
    diagnostics = evidence.diagnostics | {"null_variance_to_mean": null.variance_to_mean()}
    return replace(evidence, null=null, diagnostics=diagnostics, warnings=())


def _check_background(
    run: Run, survey: Survey, fit: BackgroundFit, clustered: bool, rng: np.random.Generator
) -> None:
    if not clustered and fit.is_clustered(rng):
        run.audit.warn(
            "These galaxies are clustered on scales far beyond a group, and the Poisson null takes "
            "walls and filaments for groups. Leave out --null, to allow for that."
        )
    width = np.sqrt(survey.selection.steradians) * np.median(fit.galaxies.distance)
    if clustered and width < 2 * RING[1] * fit.shapes.radius[-1]:
        run.audit.warn(
            f"The survey is only about {width:.2g} Mpc wide, which leaves little room to measure "
            "the background around a group. A cluster that fills it may be missed. Give a smaller "
            "--bandwidth, or use --null poisson to test against the mean density."
        )


def _as_galaxies(survey: Survey) -> Galaxies:
    selection, direction = survey.selection, unit_vectors(survey.coords)
    comoving = np.interp(survey.redshift, selection.redshift, selection.comoving)
    completeness = selection.completeness_at(direction)
    return Galaxies(direction, *selection.along_sight(comoving, completeness))


def _domain(run: Run, sample: Sample, survey: Survey, galaxies: Galaxies, strata: Any) -> Graph:
    """Its sites are the galaxies. Cylinders join them, so it needs no neighbours."""
    zones = None if strata is None else read_zones(run.reader, strata, sample.events, survey.coords)
    return Graph.joining(_positions(galaxies), np.zeros((0, 2), int), strata=zones)


def _positions(galaxies: Galaxies) -> Floats:
    return np.asarray(galaxies.direction * galaxies.velocity[:, None])


def _tree(positions: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(positions, balanced_tree=False)


def _groups_of(finder: GroupFinder, min_size: int, galaxies: Galaxies, floor: float) -> Candidates:
    found = finder(galaxies, floor)
    return found.take(found.sizes >= min_size)


def _null_groups(
    mock: MockSurvey,
    scan: Callable[[Galaxies, float], Candidates],
    real: Any,
    rngs: Generators,
    floor: float,
) -> Iterator[Scores]:
    """A mock group is put at the nearest real galaxy, whose stratum it takes."""
    for rng in rngs:
        galaxies = mock(rng)
        found = scan(galaxies, floor)
        site = real.query(_positions(galaxies.take(found.site)))[1]
        yield replace(found, site=site.astype(np.int32))


def _method(
    choices: Choices, cosmology: Any, shapes: Shapes, covariance: Covariance, replicates: int
) -> str:
    widths = ", ".join(f"{width:g}" for width in shapes.bandwidths)
    reaches = ", ".join(f"{reach:.0f}" for reach in shapes.reach)
    compared, null = "the mean density", "of Poisson points"
    if choices.clustered:
        compared = "what the ring around it predicts"
        null = (
            "drawn from a log-Gaussian Cox process (Møller, Syversveen and Waagepetersen 1998). "
            "That was fitted to the projected pair correlation beyond "
            f"{FITTED_FROM * shapes.radius[-1]:.2g} Mpc, with each clear group counted as one "
            f"galaxy, and its log density had a standard deviation of {covariance.sigma:.2f}"
        )
    return (
        f"Distances followed the {cosmology.name or 'given'} cosmology (H0 = "
        f"{cosmology.H0.value:g} km/s/Mpc, Om0 = {cosmology.Om0:g}). Around each galaxy, its "
        f"neighbours were summed with the {choices.kernel.name} kernel at proper bandwidths of "
        f"{widths} Mpc, within {reaches} km/s. Each sum was compared with {compared}. From the "
        "highest score down, each galaxy gathered the free galaxies of the cylinder with the "
        "largest excess. Velocity dispersions are by the gapper (Beers, Flynn and Gebhardt 1990). "
        f"The null was {replicates:,} mock surveys with the same footprint and the same fall of "
        f"density with distance, {null}."
    )
