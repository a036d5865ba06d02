"""Allele fractions beside the depth: imbalance, loss of heterozygosity, and the baseline."""

HOMOZYGOUS = "run of homozygosity"
