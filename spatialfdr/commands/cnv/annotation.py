"""The genes of a run, which a cohort reads once for all inputs with the same chromosomes."""

from dataclasses import dataclass, field

import pandas as pd

from spatialfdr.genome.genes import Genes, read_genes
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.reader import Reader, Source


@dataclass(frozen=True)
class GeneFile:
    source: Source
    _read: dict[tuple[str, ...], tuple[Genes, Audit]] = field(
        default_factory=dict, compare=False, repr=False
    )

    def on(self, reader: Reader, chromosomes: tuple[str, ...]) -> Genes:
        """Every caller's audit hears of the file, whichever of them came first."""
        if chromosomes not in self._read:
            own = Reader(reader.dialect)
            self._read[chromosomes] = read_genes(own, self.source, chromosomes), own.audit
        genes, audit = self._read[chromosomes]
        reader.audit.inputs |= audit.inputs
        reader.audit.options_used |= audit.options_used
        for reason, count in audit.dropped.items():
            reader.audit.drop(reason, count)
        for text in audit.notes:
            reader.audit.note(text)
        for text in audit.warnings:
            reader.audit.warn(text)
        return genes


def with_genes(details: pd.DataFrame, genes: Genes | None) -> pd.DataFrame:
    if genes is None:
        return details
    return details.assign(genes=pd.array(genes.overlapping(details), dtype="str"))
