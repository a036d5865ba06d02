"""One call of a command: its checked options, its reader, and the result that it ends in."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from spatialfdr.adapters.reader import Dialect, Reader
from spatialfdr.adapters.weights import read_weights
from spatialfdr.analyses.evidence import Evidence
from spatialfdr.analyses.request import Request
from spatialfdr.analyses.result import Result
from spatialfdr.control import Level
from spatialfdr.control.level import whole_number
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.limits import check_limit
from spatialfdr.null.replicates import Plan
from spatialfdr.null.workers import available_cores

# Site visits that the default number of replicates may cost, between 99 and 999 of them.
_WORK_BUDGET = 8e6


class ResultWarning(UserWarning):
    """A reason to doubt a result. The same text is in `Result.warnings`."""


class Run:
    """Start a command with `Run(name, locals(), OptionsType)`, and end it with `run.result`."""

    def __init__(
        self, command: str, arguments: dict[str, Any], accepted: Any, default: Level | None = None
    ) -> None:
        self.command = command
        self.options: dict[str, Any] = dict(arguments["options"])
        own = {name: value for name, value in arguments.items() if name != "options"}
        known = [*own, *accepted.__annotations__]
        for name in self.options.keys() - set(known):
            hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, known, 1))
            raise TypeError(f"{command} takes no keyword {name!r}.{hint}")
        self.unweighted = Request.from_options(self.options, default or Level())
        self.level = self.unweighted.level
        self.outlines = self.unweighted.outlines
        dialect = {item.name: self.options.get(item.name) for item in fields(Dialect)}
        self.reader = Reader(Dialect(**dialect))
        self.audit = self.reader.audit
        self.seed = self._count("seed", 0, least=0)
        self.jobs = self._count("jobs", available_cores(), least=1)
        self._replicates = self._count("replicates", 0, least=1)
        check_limit("replicates", self._replicates, "Lower --replicates.")
        given = dict.fromkeys(accepted.__annotations__) | self.options
        self.settings: dict[str, Any] = _plain(own | given)
        """Every setting, as JSON values. Overwrite a default with what it came to."""
        self.settings.pop("progress", None)
        self.settings[self.level.criterion] = self.level.value

    def _count(self, name: str, default: int, least: int) -> int:
        value = self.options.get(name)
        return default if value is None else whole_number(name, value, least=least)

    def request(self, strata: Sequence[str]) -> Request:
        """The statistical choices, with weights matched to the names of the `strata`."""
        weights = self.options.get("weights")
        if weights is None:
            return self.unweighted
        return replace(self.unweighted, weights=read_weights(self.reader, weights, list(strata)))

    def plan(self, work: float) -> Plan:
        """`work` is what one replicate costs, in sites of a one-dimensional scan."""
        # Five steps of 1/B below the level, so that the level itself costs little power.
        needed = int(np.ceil(5 / self.level.alpha)) - 1
        affordable = int(np.clip(_WORK_BUDGET / max(work, 1) // 100, 1, 10)) * 100 - 1
        replicates = self._replicates or max(needed, affordable)
        check_limit("replicates", replicates, "Use a larger error level.")
        if replicates * self.level.alpha < 1:
            self.audit.warn(
                f"With {replicates} replicates, a region on its own cannot reach the level "
                f"{self.level.alpha:g}. Use at least {needed}."
            )
        self.settings.update(replicates=replicates, seed=self.seed, jobs=self.jobs)
        scheduler, progress = self.options.get("scheduler"), self.options.get("progress")
        return Plan(replicates, self.seed, self.jobs, scheduler, progress)

    def result(
        self,
        *evidence: Evidence,
        sites: pd.DataFrame,
        row_site: Ints,
        details: pd.DataFrame,
        method: str,
        facts: Mapping[str, Any] | None = None,
        arrays: Mapping[str, Floats] | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
    ) -> Result:
        """The arguments are the fields of `Result`, which describes them."""
        for part in evidence:
            for text in part.warnings:
                self.audit.warn(f"{part.sample}: {text}" if len(evidence) > 1 else text)
        result = Result(
            command=self.command,
            level=self.level,
            evidence=evidence,
            sites=sites,
            row_site=row_site,
            details=details,
            method=method,
            settings=self.settings,
            audit=self.audit,
            facts=_plain(facts or {}),
            arrays=dict(arrays or {}),
            tables=dict(tables or {}),
        )
        for text in result.warnings:
            warnings.warn(text, ResultWarning, stacklevel=3)
        return result


def _plain(value: Any) -> Any:
    """`value` as JSON values; data and functions are named, not copied."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.size <= 64):
        return _plain(value.tolist())
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value] if len(value) <= 100_000 else "<list>"
    return f"<{type(value).__name__}>"
