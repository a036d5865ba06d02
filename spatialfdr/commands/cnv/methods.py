"""The methods paragraph of a copy-number run."""

from spatialfdr.commands.cnv.pipeline import Pipeline

NULLS = {
    "fitted": "Null tracks were simulated from white and AR(1) noise fitted to the variance of "
    "window differences, with innovations resampled from the residuals, and refitted each time.",
    "permutation": "Null tracks were the residuals at permuted locations.",
    "analytic": "The null rate was the formula for smoothed white Gaussian noise.",
}
_ALLELES = (
    "Allele fractions of heterozygous SNPs were folded about their centre and scanned by the same "
    "windows, against blocks resampled from the sample's balanced stretches. Without a matched "
    "normal, runs of homozygosity were scored against an exponential tail fitted to the gaps "
    "between heterozygous SNPs. Depth, imbalance and homozygosity shared one error rate, and "
    "overlapping regions of one direction were joined."
)


def method_text(pipeline: Pipeline, alleles: bool = False) -> str:
    choices = pipeline.choices
    baseline = "Each sample's baseline was the level that its segments shared over the most bases."
    if alleles:
        baseline = "Each sample's baseline was a level at which its alleles were balanced, if any."
    if choices.baseline is not None:
        baseline = f"The baseline was given as {choices.baseline:g}."
    prepared = (
        "Single-probe outliers were clipped against a running median. The noise was measured at "
        f"widths of 1, 2, 4, ... probes, between the steps found at finer widths. {baseline} Means "
        f"were tested for a distance from it above {choices.min_effect:g}."
    )
    if pipeline.corrects:
        from spatialfdr.commands.cnv.correction.corrected import correction_text

        prepared = correction_text(pipeline.reading.gc, pipeline.panel) + prepared
    null = (
        "Null tracks came from a user's sampler." if callable(choices.null) else NULLS[choices.null]
    )
    if choices.null != "analytic":
        null += (
            " Breakpoints were scored by backward elimination, and got q-values of their own from "
            "the same null tracks."
        )
    if alleles:
        null += f" {_ALLELES}"
    if choices.smooths:
        from spatialfdr.engine.kernel_route import kernel_method

        return kernel_method(
            choices.request, f"{prepared} Tracks were smoothed with a kernel.", null
        )
    return (
        f"{prepared} Windows from two probes to a whole chromosome were scanned with a penalty per "
        f"scale, taken greedily so that they are disjoint, and refined (Chouldechova 2014). {null}"
    )
