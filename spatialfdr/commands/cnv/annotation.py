"""The genes of a run, which a cohort reads once for all inputs with the same chromosomes."""

from dataclasses import dataclass, field

import pandas as pd

from spatialfdr.genome.genes import Genes, read_genes
from spatialfdr.tables.reader import Reader, Source


@dataclass(frozen=True)
class GeneFile:
    source: Source
    _read: dict[tuple[str, ...], Genes] = field(default_factory=dict, compare=False, repr=False)

    def on(self, reader: Reader, chromosomes: tuple[str, ...]) -> Genes:
        if chromosomes not in self._read:
            self._read[chromosomes] = read_genes(reader, self.source, chromosomes)
        return self._read[chromosomes]


def with_genes(details: pd.DataFrame, genes: Genes | None) -> pd.DataFrame:
    if genes is None:
        return details
    return details.assign(genes=pd.array(genes.overlapping(details), dtype="str"))
