"""What every command returns."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from spatialfdr.control import Decision, Level, estimate_fdr
from spatialfdr.control.level import CRITERIA
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.detectable import detectable_effects, typical_point
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.options import LevelOptions
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.audit import Audit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Regions with their error rate. Start with `regions`, `summary()` and `plot()`."""

    level: Level
    sites: pd.DataFrame
    """One row per tested site, with its place and its data. Samples follow one another."""
    method: str
    """A methods paragraph, up to the decision."""
    settings: dict[str, Any]

    # The remaining fields serve the package's own reports, and may change between releases.
    origin: Any
    """The command's `report.command.Command`, which draws and writes from a layer above."""
    evidence: Sequence[Evidence]
    """One per sample."""
    row_site: Ints
    """The row of `sites` for each input row or cell, or -1. It has the shape of `labels`."""
    details: pd.DataFrame
    """The command's own columns, for each candidate of each sample in turn."""
    audit: Audit
    as_given: dict[str, Any] = field(default_factory=dict)
    """What the user gave for those `settings` that the run chose or converted."""
    facts: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Floats] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def command(self) -> str:
        return str(self.origin.name)

    @property
    def n_sites(self) -> int:
        """The length of `sites`, which this does not load."""
        return len(self.sites)

    @property
    def parts(self) -> Sequence["Result"]:
        """Results that each fit in memory, and hold every sample once. Each numbers its regions."""
        return (self,)

    @property
    def samples(self) -> list[str]:
        """The names of the samples that were tested one by one."""
        return [part.sample for part in self.evidence if part.sample is not None]

    def sample(self, name: str) -> "Result":
        """The result of one of `samples`, with its regions numbered from 1."""
        number = self._number_of(name)
        if len(self.evidence) == 1:
            return self
        first = sum(len(part.strata) for part in self.evidence[:number])
        own = slice(first, first + len(self.evidence[number].strata))
        row_site = self.row_site[:, number] if self.row_site.ndim == 2 else self.row_site

        def rows(table: pd.DataFrame) -> pd.DataFrame:
            table = table[table["sample"] == name].reset_index(drop=True)
            if isinstance(table["sample"].dtype, pd.CategoricalDtype):
                table["sample"] = table["sample"].cat.set_categories([name])
            return table

        return replace(
            self,
            evidence=(self.evidence[number],),
            sites=rows(self.sites),
            row_site=np.where((row_site >= first) & (row_site < own.stop), row_site - first, -1),
            details=rows(self.details),
            arrays={key: array[own] for key, array in self.arrays.items()},
            tables={key: rows(table) for key, table in self.tables.items()},
        )

    def _number_of(self, sample: str) -> int:
        if sample not in (samples := self.samples):
            raise InputError(f"There is no sample {sample!r}. The samples are: {listed(samples)}.")
        return samples.index(sample)

    @cached_property
    def _decisions(self) -> list[Decision]:
        return [part.decide(self.level) for part in self.evidence]

    @cached_property
    def _ranking(self) -> tuple[Ints, Ints, dict[str, Any]]:
        """For the rows of `details`: their order, region numbers, and every command's columns."""
        columns: dict[str, list[Any]] = {}
        for part, decision in zip(self.evidence, self._decisions, strict=True):
            found = part.candidates
            for name, values in {
                "stratum": np.array(part.stratum_names, object)[part.strata[found.site]],
                "n_sites": found.sizes,
                "score": found.score,
                "q_value": decision.q_value,
                "p_fwer": decision.p_fwer,
            }.items():
                columns.setdefault(name, []).append(values)
        shared = {name: np.concatenate(parts) for name, parts in columns.items()}
        order = np.argsort(-shared["score"], kind="stable")
        called = np.concatenate([decision.called for decision in self._decisions])[order]
        region = np.empty(len(order), np.int64)
        region[order] = called.cumsum() * called
        return order, region, shared

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """Every candidate, strongest first. `region` is 0 for those that are not reported."""
        order, region, shared = self._ranking
        last = pd.DataFrame(shared | {"stratum": pd.array(shared["stratum"], str)}, copy=False)
        table = pd.concat([self.details.reset_index(drop=True), last], axis=1).take(order)
        table.insert(0, "region", region[order])
        if "geometry" in table:
            return table[[*table.columns.drop("geometry"), "geometry"]]
        return table

    @cached_property
    def regions(self) -> pd.DataFrame:
        """The reported regions, strongest first."""
        return self.candidates[self.candidates["region"] > 0].reset_index(drop=True)

    @cached_property
    def site_labels(self) -> Ints:
        """The region number of each row of `sites`; 0 is none."""
        numbers = self._ranking[1].astype(np.int32)
        parts, first = [], 0
        for part in self.evidence:
            found, labels = part.candidates, np.zeros(len(part.strata), np.int32)
            per_member = np.repeat(numbers[first : first + len(found)], found.sizes)
            called = per_member > 0
            # Weakest first, so that the stronger keeps a site that two regions share.
            labels[found.members[called][::-1]] = per_member[called][::-1]
            parts.append(labels)
            first += len(found)
        return np.concatenate(parts)

    @cached_property
    def labels(self) -> Ints:
        """The region number of each input row, in input order, or of each cell; 0 is none."""
        return np.asarray(np.append(self.site_labels, np.int32(0))[self.row_site])

    def locate(self, coords: Any) -> Ints:
        """For point patterns: the region number at each row of an (n, d) array of positions."""
        if self.origin.locator is None:
            raise InputError(f"locate is for point patterns. Use labels for {self.command}.")
        site_at = self.origin.part(self.origin.locator).site_at
        site = site_at(self.facts["cells"], self.sites["cell"].to_numpy(), coords)
        return np.asarray(np.append(self.site_labels, np.int32(0))[site])

    @cached_property
    def strata(self) -> pd.DataFrame:
        """Per stratum: the threshold on its own scale, regions, and how many may be false."""
        tables = []
        for part, decision in zip(self.evidence, self._decisions, strict=True):
            count = len(part.stratum_names)
            called = part.strata[part.candidates.site[decision.called]]
            regions = np.bincount(called, minlength=count)
            estimate = estimate_fdr(decision.expected_false, regions)
            columns = {
                "stratum": part.stratum_names,
                "n_sites": np.bincount(part.strata, minlength=count),
                "threshold": part.tether.undo(decision.threshold),
                "regions": regions,
                "expected_false_regions": decision.expected_false,
                "estimated_fdr": estimate if part.verdict is None else np.nan,
            }
            sample = {} if part.sample is None else {"sample": part.sample}
            tables.append(pd.DataFrame(sample | columns))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def segments(self) -> pd.DataFrame:
        """For copy number: every probe in one row, by stretches of one level."""
        if (segments := self.origin.offered("segments", "segments")) is None:
            raise InputError(f"segments is for copy number. Use regions for {self.command}.")
        return segments(self)

    @cached_property
    def detectable(self) -> pd.DataFrame:
        """By `n_sites` (and `sample`), the `effect` that this run finds 80% of the time."""
        return detectable_effects(self.tables.get("reach"), self.evidence, self.level)

    @cached_property
    def null_rate(self) -> Floats:
        """lambda(t): the false regions expected at each row of `sites`, at the chosen threshold."""
        rates = []
        for part, decision in zip(self.evidence, self._decisions, strict=True):
            per_share = decision.expected_false / np.maximum(part.stratum_shares, 1e-300)
            rates.append(part.null_share * per_share[part.strata])
        return np.concatenate(rates)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the result."""
        alone = "Each stratum is controlled alone, so the error rate does not hold for the whole."
        return self.audit.warnings + [alone] * self.level.separate

    @cached_property
    def diagnostics(self) -> dict[str, Any]:
        """Checks of the null, rows left out, notes and warnings."""
        expected = float(sum(decision.expected_false.sum() for decision in self._decisions))
        checks = dict(self.evidence[0].diagnostics)
        if len(self.evidence) > 1:
            checks = {"samples": {part.sample: part.diagnostics for part in self.evidence}}
        if self.evidence[0].verdict is None:
            checks["expected_false_regions"] = expected
            checks["estimated_fdr"] = min(expected / (len(self.regions) + len(self.evidence)), 1)
        record = {"dropped": self.audit.dropped, "notes": self.audit.notes}
        return checks | record | {"warnings": self.warnings}

    def at_level(self, **options: Unpack[LevelOptions]) -> "Result":
        """The same candidates under another criterion or level, without recomputing."""
        for name in options.keys() - LevelOptions.__annotations__.keys():
            raise TypeError(f"at_level takes no keyword {name!r}.")
        if self.evidence[0].verdict is not None:
            raise InputError("A bound on area is computed for one level. Run the analysis again.")
        level = Level.from_options(options, self.level)
        cleared = dict.fromkeys(name for name in (*CRITERIA, "confidence") if name in self.settings)
        chosen = {level.criterion: level.value, "max_false": level.max_false}
        if level.criterion == "fdx":
            chosen["confidence"] = level.confidence
        return replace(self, level=level, settings=self.settings | cleared | {**options} | chosen)

    def headline(self) -> str:
        """One sentence on what was found and what is guaranteed."""
        count, thing = len(self.regions), self.origin.thing
        promise = self.level.guarantee(f"{thing}s")
        each = f" in each of the {len(self.evidence)} samples" if len(self.evidence) > 1 else ""
        if count:
            return f"Found {count:,} {thing}{'s' * (count > 1)}; {promise}{each}."
        best = self.candidates["q_value"].min()
        closest = "" if pd.isna(best) else f" (the best candidate has q = {best:.2g})"
        if self.candidates.empty and self.evidence[0].verdict is None:
            closest = " (nothing stood out enough to be a candidate)"
        return f"Found no {thing}{closest}, under the rule that {promise}{each}."

    def findings(self) -> list[str]:
        """What was found, in the user's terms; or else what would have been."""
        lines = list(self.origin.offered("summary", "findings", lambda _: ())(self))
        if self.regions.empty and (point := typical_point(self.detectable)):
            what = self.origin.offered("summary", "detectable_text")(self, *point)
            lines.append(f"This run would find {what}, four times out of five.")
        return lines

    def summary(self) -> str:
        """The headline and findings, then the rows left out, the notes and the warnings."""
        dropped = [
            f"Left out {count:,} {self.origin.item}{'s' * (count > 1)}: {reason}."
            for reason, count in self.audit.dropped.items()
        ]
        warned = [f"Warning: {text}" for text in self.warnings]
        return "\n".join([self.headline(), *self.findings(), *dropped, *self.audit.notes, *warned])

    def plot(self) -> "Figure":
        """The main figure, as `figure.png` shows it."""
        return self.origin.plot(self)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write tables, figures and `report.html` to `folder`, whole or not at all."""
        self.origin.write(self, folder)

    def __repr__(self) -> str:
        return f"<Result of {self.command}: {self.headline()}>"

    def _repr_html_(self) -> str:
        from html import escape

        table = pd.DataFrame(self.regions.drop(columns="geometry", errors="ignore"))
        lines = "<br>".join(map(escape, self.summary().splitlines()))
        return f"<p>{lines}</p>{table.to_html(index=False, max_rows=20)}"
