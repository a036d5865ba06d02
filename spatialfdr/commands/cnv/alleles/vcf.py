"""The allele depths of SNPs in a VCF or BCF file."""

import re
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import dropwhile, islice
from typing import Any, Self

import numpy as np

from spatialfdr.commands.cnv.alleles.snps import Fractions, Snps
from spatialfdr.errors import InputError, listed
from spatialfdr.genome.probes import Probes
from spatialfdr.tables.audit import Audit
from spatialfdr.tables.streams import File, text_blocks

_DEPTH_FIELDS = ("AD", "RO", "DP4", "AU", "BAF")
_BASES = frozenset("ACGT")
_NORMAL = re.compile(r"(.*[\W_])?(normal|germline)([\W_].*)?", re.IGNORECASE)
_MISSING = (np.nan, np.nan)
_BINARY = b"BCF\x02"


def is_vcf(file: File) -> bool:
    return file.start().startswith((b"##fileformat=VCF", _BINARY))


@dataclass(frozen=True)
class Vcf:
    file: File
    samples: tuple[str, ...]
    declared_normal: str | None
    fields: tuple[str, ...]
    """Those of `_DEPTH_FIELDS` that the header has."""

    @classmethod
    def of(cls, file: File) -> Self:
        with _opened(file) as variants:
            header = variants.header
            samples, text = tuple(header.samples), str(header)
            fields = tuple(name for name in _DEPTH_FIELDS if name in header.formats)
        if not (samples and fields):
            raise _no_depths(file)
        # As Mutect2 and the specification declare it.
        named = re.findall(r"^##(?:normal_sample=|PEDIGREE=<.*Original=)([^,>\n]+)", text, re.M)
        normals = [name for name in named if name in samples]
        normals = normals or list(filter(_NORMAL.fullmatch, samples))
        normal = normals[0] if len(normals) == 1 and len(samples) > 1 else None
        return cls(file, samples, normal, fields)

    def named(self, name: str, option: str) -> str:
        if name not in self.samples:
            raise InputError(
                f"{self.file.name} has no sample {name!r}, which {option} names. "
                f"Its samples are: {listed(self.samples)}."
            )
        return name

    def snps(self, tumour: str, normal: str | None, audit: Audit) -> Snps:
        """FILTER is not heeded, because somatic callers reject the germline SNPs."""
        names = [tumour] if normal is None else [tumour, normal]
        contigs: dict[str, int] = {}
        places, depths, others = array("q"), array("d"), 0
        with _opened(self.file) as variants:
            if not any("," in name for name in names):  # htslib takes them as one list.
                variants.subset_samples(names)
            for record, written in _records(self.file, variants):
                alleles = [own.upper() for own in written if own not in ("<*>", "<NON_REF>")]
                if len(alleles) > 2 or not _BASES.issuperset(alleles):
                    others += 1
                    continue
                places.extend((contigs.setdefault(record.chrom, len(contigs)), record.start))
                for name in names:
                    depths.extend(self._depths(record.samples[name], alleles))
        counts = np.array(depths).reshape(-1, len(names), 2)
        if not np.isfinite(counts).all(axis=2).any(axis=0).all():
            raise _no_depths(self.file)
        if others:
            audit.note(
                f"{self.file.name}: {others:,} indels and sites of several alleles are not used."
            )
        chrom, start = np.array(places).reshape(-1, 2).T
        read = [Fractions.of_counts(*own) for own in counts.transpose(1, 2, 0)]
        if self.fields == ("BAF",):
            read = [Fractions(own.value) for own in read]
        probes = Probes.of(chrom, list(contigs), start, start + 1)
        return Snps(self.file.name, probes, read[0], None if normal is None else read[1])

    def _depths(self, call: Any, alleles: list[str]) -> tuple[float, float]:
        """Of the reference and the alternative allele, from the first field that has them."""
        for field in self.fields:
            own = _numbers(call, field)
            if not own:
                continue
            if field == "AD":
                # VarScan's AD is of the alternative allele alone.
                own = own if len(own) > 1 else _numbers(call, "RD") + own
            elif field == "RO":
                own += _numbers(call, "AO")
            elif field == "DP4":
                own = (sum(own[:2]), sum(own[2:]))
            elif field == "AU":
                own = sum((_numbers(call, f"{base}U")[:1] for base in alleles), ())
            elif self.fields == ("BAF",):
                own = (1 - own[0], own[0])
            if len(own) > 1:
                return own[0], own[1]
        return _MISSING


def _numbers(call: Any, field: str) -> tuple[float, ...]:
    """None if any is missing. VarScan declares its DP4 as text."""
    value = call.get(field)
    values = value if isinstance(value, tuple) else (value,)
    if isinstance(values[0] if values else None, str):
        values = tuple(None if word == "." else float(word) for word in ",".join(values).split(","))
    return () if None in values else values


def _records(file: File, variants: Any) -> Iterator[tuple[Any, tuple[str, ...]]]:
    """With their alleles. htslib does not say where it fails, and fails on final blank lines."""
    read = 0
    try:
        for record in variants:
            if (alleles := record.alleles) is None:  # Older releases give this for a blank line.
                raise ValueError("a record has no alleles")
            yield record, alleles
            read += 1
    except (OSError, ValueError) as error:
        if file.start().startswith(_BINARY):
            raise
        lines = (line for block in text_blocks(file, None, Audit()) for line in block.splitlines())
        rest = islice(dropwhile(lambda one: one[1][:1] == b"#", enumerate(lines, 1)), read, None)
        number, line = next(rest, (0, b""))
        if not number:
            raise
        if line.strip() or any(later.strip() for _, later in rest):
            shown = line.decode() if len(line) < 120 else f"{line[:80].decode(errors='ignore')}…"
            raise InputError(
                f"{file.name}, line {number:,}: {shown!r} cannot be read as VCF. Correct or remove "
                "it. A record needs every column, with tabs between them and no space at its end."
            ) from error


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    try:
        import pysam
    except ImportError as error:
        raise InputError(
            "Reading a VCF needs pysam, which does not run on Windows. Run pip install pysam, or "
            "give --baf a table of allele counts."
        ) from error
    verbosity = pysam.set_verbosity(0)  # Otherwise htslib prints its own messages beside ours.
    try:
        # Given a name, pysam would seek in the file, which plain gzip does not allow.
        with file.path.open("rb") as stream, pysam.VariantFile(stream) as variants:  # type: ignore[arg-type]
            yield variants
    except InputError:
        raise
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"{file.name} cannot be read as VCF: it is cut short, or its header is damaged. It "
            "must begin with ##fileformat=VCF, and no byte-order mark. bcftools view shows more."
        ) from error
    finally:
        pysam.set_verbosity(verbosity)


def _no_depths(file: File) -> InputError:
    return InputError(
        f"{file.name} has no allele depths of SNPs: its samples need the FORMAT field AD (or RO "
        "and AO, DP4, or BAF). Genotypes alone are not enough. bcftools mpileup -a AD adds them."
    )
