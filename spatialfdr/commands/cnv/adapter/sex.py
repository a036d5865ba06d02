"""X and Y moved to the autosomes' level, for a reference of the other sex."""

import numpy as np

from spatialfdr.domain.arrays import Bools, Floats
from spatialfdr.genome.probes import Probes
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.spelling import chromosome_key

# In GRCh37, GRCh38 and T2T-CHM13: where the first pseudoautosomal region ends, where the second
# starts, and the chromosome's length.
_X = (
    (2_699_520, 154_931_043, 155_270_560),
    (2_781_479, 155_701_382, 156_040_895),
    (2_394_410, 153_925_834, 154_259_566),
)
_Y = (
    (2_649_520, 59_034_049, 59_373_566),
    (2_781_479, 56_887_902, 57_227_415),
    (2_458_320, 62_122_809, 62_460_029),
)
# Enough probes for their median to show a level through the noise.
_BLOCK = 20
# Under half of the shift of one copy in two or three: a smaller one is no difference of sex.
_CLEAR_SHIFT = 0.25


def recentred(
    sample: str,
    probes: Probes,
    values: Floats,
    autosomal: Bools,
    baseline: float | None,
    audit: Audit,
) -> Floats:
    """The pseudoautosomal regions have two copies in both sexes, and are not moved."""
    target = _commonest_level(values[autosomal]) if baseline is None else baseline
    values = values.copy()
    for chrom in np.unique(probes.chrom[~autosomal]):
        here, name = probes.chrom == chrom, probes.names[chrom]
        own = probes.take(here)
        shared, shift = chromosome_shift(own, values[here] - target)
        for possible in _pseudoautosomal(own):
            has_probes = all(share.any() for share in possible)
            if (
                has_probes
                and not shared[np.any(possible, axis=0)].any()
                and abs(shift) > _CLEAR_SHIFT
            ):
                audit.note(
                    f"{sample}: an end of {name} that is pseudoautosomal in humans lies at the "
                    "level of the rest, and was moved with it. A change of all of it would hide so."
                )
        values[here] -= mixed_level(shared, shift)
    return values


def chromosome_shift(own: Probes, above: Floats) -> tuple[Floats, float]:
    """For the probes of X or of Y: the pseudoautosomal share of each, and the level of the rest."""
    ends, shared = _pseudoautosomal(own), np.zeros(len(own))
    specific = sum((share for shares in ends for share in shares), shared) == 0
    shift = float(np.median(above[specific]))
    for shares in ends:
        # The data tell the assembly. They may also show no such region: it is not human, or its
        # reads were shared out between X and Y.
        options = [*shares, np.zeros(len(own))]
        misfit = [np.abs(above - mixed_level(share, shift)).sum() for share in options]
        shared = shared + options[int(np.argmin(misfit))]
    return shared, shift


def _pseudoautosomal(own: Probes) -> list[list[Floats]]:
    """Each probe's share in the first region and in the second, by the assemblies that may fit.

    There are none if no probe is sure to lie outside them.
    """
    assemblies = _X if chromosome_key(own.names[own.chrom[0]]) in ("X", "23") else _Y
    borders = [(a, b) for a, b, length in assemblies if own.start.max() < length]
    tips = [_share_below(own, a) for a, _ in borders]
    tails = [1 - _share_below(own, b) for _, b in borders]
    return [tips, tails] if borders and (sum(tips + tails, np.zeros(len(own))) == 0).any() else []


def _share_below(probes: Probes, position: int) -> Floats:
    return np.clip((position - probes.start.astype(float)) / (probes.end - probes.start), 0, 1)


def mixed_level(shared: Floats, shift: float) -> Floats:
    """The log2 level of bins that lie at 0 for the part `shared`, and at `shift` for the rest."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.logaddexp2(np.log2(shared), np.log2(1 - shared) + shift))


def _commonest_level(values: Floats) -> float:
    """In a rearranged genome the median may fall between two levels. This does not."""
    if len(values) < 10 * _BLOCK:
        return float(np.median(values))
    blocks = values[: len(values) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    levels = np.median(blocks, axis=1)
    reach, rising = 3 * np.median(np.abs(np.diff(levels))), np.sort(levels)
    near = np.searchsorted(rising, levels + reach, "right") - rising.searchsorted(levels - reach)
    return float(np.median(blocks[np.abs(levels - levels[near.argmax()]) <= reach]))
