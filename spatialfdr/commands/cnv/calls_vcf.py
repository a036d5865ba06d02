"""The regions as VCF 4.3, with symbolic alleles."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.genome.bed import in_genome_order

_ALLELES = {
    "gain": ("DUP", "More copies than the baseline"),
    "loss": ("DEL", "Fewer copies than the baseline"),
    "loh": ("CNV:LOH", "Loss of heterozygosity with no change in depth"),
}
_PLACE = {
    "END": ("Integer", "Last base of the region"),
    "SVTYPE": ("String", "Type of the variant"),
    "SVLEN": ("Integer", "Length of the region, negative for a loss"),
}
# By the column of the regions that each is taken from.
_INFO = {
    "sample": ("SAMPLE", "String", "Sample in which the region was found"),
    "q_value": ("QVALUE", "Float", "Lowest false discovery rate at which it is reported"),
    "p_fwer": ("PFWER", "Float", "Familywise p-value"),
    "effect": ("LOG2", "Float", "Mean log2 ratio above the baseline"),
    "n_sites": ("PROBES", "Integer", "Number of probes"),
    "copies": ("COPIES", "Float", "Copies in a tumour cell"),
    "minor_copies": ("MINOR_COPIES", "Float", "Copies of the rarer allele in a tumour cell"),
    "baf": ("BAF", "Float", "Share of the commoner allele at heterozygous SNPs"),
    "alleles": ("ALLELES", "String", "balanced, imbalanced, run_of_homozygosity or unclear"),
    "genes": ("GENES", "String", "Genes that overlap the region"),
}
_RESERVED = re.compile(r"[\x00-\x20%:;=,\x7f]")
_NOT_IN_CONTIGS = re.compile(r"[^0-9A-Za-z!$%&+./:;?@^_|~*=-]|^[*=]")


def write_vcf(regions: pd.DataFrame, samples: list[str], path: Path) -> None:
    """One sample gets a column. A cohort's would be nearly empty, so there INFO alone names it."""
    regions = in_genome_order(regions)
    call = ["GT", "./."] * (len(samples) == 1)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in _header(regions, samples))
        for region in regions.to_dict("records"):
            file.write("\t".join([*_record(region), *call]) + "\n")


def _header(regions: pd.DataFrame, samples: list[str]) -> Iterator[str]:
    yield from ("##fileformat=VCFv4.3", "##source=spatialfdr")
    for name in dict.fromkeys(map(_contig, regions["chrom"].unique())):
        yield f"##contig=<ID={name}>"
    for allele, meaning in _ALLELES.values():
        yield f'##ALT=<ID={allele},Description="{meaning}">'
    yield '##INFO=<ID=IMPRECISE,Number=0,Type=Flag,Description="The ends are those of probes">'
    present = [field for column, field in _INFO.items() if column in regions]
    for key, kind, meaning in [*((key, *rest) for key, rest in _PLACE.items()), *present]:
        number = "." if key in ("SVLEN", "GENES") else "1"
        yield f'##INFO=<ID={key},Number={number},Type={kind},Description="{meaning}">'
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO"]
    if len(samples) == 1:
        yield '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">'
        columns += ["FORMAT", " ".join(samples[0].split()) or "sample"]
    yield "\t".join(columns)


def _record(region: dict[Any, Any]) -> list[str]:
    """POS is the base before the region, or base 1 if there is none."""
    allele, position = _ALLELES[region["direction"]][0], max(region["start"], 1)
    length = max(region["end"] - position, 1) * (-1 if allele == "DEL" else 1)
    info = ["IMPRECISE", f"END={region['end']}", f"SVTYPE={allele[:3]}", f"SVLEN={length}"]
    for column, (key, _, _) in _INFO.items():
        if not pd.isna(value := region.get(column)) and value != "":
            info.append(f"{key}={_text(column, value)}")
    q = region["q_value"]
    quality = "." if pd.isna(q) else f"{abs(10 * np.log10(max(q, 1e-100))):.1f}"
    place = [_contig(region["chrom"]), str(position), f"region_{region['region']}"]
    return [*place, "N", f"<{allele}>", quality, "PASS", ";".join(info)]


def _text(column: str, value: Any) -> str:
    if not isinstance(value, str):
        return f"{value:.4g}" if isinstance(value, float) else str(value)
    if column == "alleles":
        return value.replace(" ", "_")
    words = value.split(",") if column == "genes" else [value]
    return ",".join(_RESERVED.sub(lambda match: f"%{ord(match[0]):02X}", word) for word in words)


def _contig(name: str) -> str:
    return _NOT_IN_CONTIGS.sub("_", name)
