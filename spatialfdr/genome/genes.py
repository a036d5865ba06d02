"""Genes from a BED, GTF or GFF3 file, and those that overlap given intervals."""

import re
from dataclasses import dataclass
from urllib.parse import unquote

import numpy as np
import pandas as pd

from spatialfdr.errors import InputError
from spatialfdr.genome.chromosomes import match_chromosomes
from spatialfdr.genome.probes import Probes, read_probes
from spatialfdr.tables.reader import Reader, Source
from spatialfdr.tables.table import Table

_NAME_KEYS = ("gene_name", "gene", "Name", "gene_id", "ID")


@dataclass(frozen=True)
class Genes:
    by_chromosome: dict[str, pd.DataFrame]
    """`start`, `end` and `name` in order of start, under the data's chromosome names."""

    def overlapping(self, intervals: pd.DataFrame) -> list[str]:
        """For each row of `chrom`, `start` and `end`, the genes' names joined by commas."""
        found = [""] * len(intervals)
        chrom, starts, ends = (intervals[name].to_numpy() for name in ("chrom", "start", "end"))
        for name, genes in self.by_chromosome.items():
            start, end, names = (genes[column].to_numpy() for column in ("start", "end", "name"))
            reach = np.maximum.accumulate(end)
            for row in np.flatnonzero(chrom == name):
                near = slice(
                    reach.searchsorted(starts[row], "right"), start.searchsorted(ends[row])
                )
                found[row] = ",".join(dict.fromkeys(names[near][end[near] > starts[row]]))
        return found


def read_genes(reader: Reader, source: Source, chromosomes: tuple[str, ...]) -> Genes:
    table = reader.table(source, stop_at="##FASTA")
    c = table.columns
    if len(c) == 9 and not table.is_numeric(c[2]) and all(map(table.is_numeric, c[3:5])):
        places, names = _features(reader, table)
    elif len(c) >= 4 and all(map(table.is_numeric, c[1:3])):
        places = read_probes(table, c[0], c[1], c[2], reader.audit, one_based=False)
        named = table.find(("gene_name", "gene", "symbol", "name"), flag="genes")
        names = _as_written(reader, source, table, named or c[3])
    else:
        raise InputError(
            f"{table.name} is not a gene file. Give --genes a GTF or GFF3 file, or a BED file "
            "with the names in its fourth column."
        )
    matched = match_chromosomes(chromosomes, places.names, sources=("the data", table.name))
    genes = places.frame().assign(name=names)[names != ""].sort_values(["start", "name"])
    groups = genes.groupby("chrom", observed=True)
    return Genes({matched[str(name)]: part for name, part in groups if name in matched})


def _as_written(reader: Reader, source: Source, table: Table, column: str) -> np.ndarray:
    """In any other table NA and nan are missing values, but the fruit fly has such genes."""
    names = table.text(column)
    lost = np.flatnonzero(names == "")
    if table.lines is None:
        cells = table.frame[column].iloc[lost]
        names[lost] = [cell.strip() if isinstance(cell, str) else "" for cell in cells]
    elif len(lost):
        rows, lines = table.lines
        steps = np.searchsorted(rows, lost, side="right") - 1
        numbers, place = lines[steps] + lost - rows[steps], table.columns.index(column)
        text = reader.head(source, int(numbers.max()))
        for row, number in zip(lost[numbers <= len(text)], numbers, strict=False):
            line = text[number - 1]
            words = re.split("\t" if "\t" in line else r"[,;]|\s+", line.strip())
            names[row] = words[place].strip('" ') if place < len(words) else ""
    return names


def _features(reader: Reader, table: Table) -> tuple[Probes, np.ndarray]:
    """The rows of genes, or else of transcripts, or else all rows."""
    c = table.columns
    places = read_probes(table, c[0], c[3], c[4], reader.audit, one_based=True)
    codes, kinds = table.categories(c[2])
    rows = np.arange(len(table))
    for ending in ("gene", "transcript", "RNA"):
        if wanted := [code for code, kind in enumerate(kinds) if kind.endswith(ending)]:
            rows = np.flatnonzero(np.isin(codes, wanted))
            break
    attributes = table.frame[c[8]].iloc[rows].astype(str)
    names = pd.Series(np.nan, attributes.index, object)
    for key in _NAME_KEYS:
        names = names.fillna(attributes.str.extract(rf'(?:^|;)\s*{key}[ =]"?([^";]+)')[0])
    # GFF3, which joins keys and values by =, writes a comma in a name as %2C.
    names, escaped = names.fillna(""), attributes.str.contains(r"^\s*\w+=")
    names[escaped] = names[escaped].map(unquote)
    return places.take(rows), names.to_numpy(object)
