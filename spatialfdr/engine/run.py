"""One call of a command: its checked options, its reader, and the result that it ends in."""

import inspect
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import wraps
from typing import Any, ParamSpec, get_args

import numpy as np
import pandas as pd

from spatialfdr.control import Level
from spatialfdr.control.level import CRITERIA, whole_number
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.request import Request
from spatialfdr.engine.result import Result
from spatialfdr.engine.weights import read_weights
from spatialfdr.errors import InputError, did_you_mean, flag
from spatialfdr.limits import check_limit
from spatialfdr.null.replicates import Plan
from spatialfdr.tables.reader import Dialect, Reader
from spatialfdr.workers import available_cores, one_blas_thread

# Site visits that the default number of replicates may cost, between 99 and 999 of them.
_WORK_BUDGET = 8e6
Arguments = ParamSpec("Arguments")


class ResultWarning(UserWarning):
    """A reason to doubt a result. The same text is in `Result.warnings`."""


def recorded(analyse: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a public function: refuse unknown keywords, keep the settings, and issue the warnings."""
    signature = inspect.signature(analyse)
    defaults: dict[str, Any] = {}
    for name, own in signature.parameters.items():
        shared = own.kind is own.VAR_KEYWORD and get_args(own.annotation)[0].__annotations__
        defaults |= dict.fromkeys(shared) if shared else {name: own.default}

    @wraps(analyse)
    def call(*data: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in keywords.keys() - defaults.keys():
            near = did_you_mean(name, defaults)
            raise TypeError(f"{analyse.__name__} takes no keyword {name!r}.{near}")
        with one_blas_thread():
            result = analyse(*data, **keywords)
        given = _plain(defaults | dict(zip(defaults, data, strict=False)) | keywords)
        given.pop("progress", None)
        settings = given | _plain(result.settings)
        changed = [name for name in settings if settings[name] != given.get(name)]
        # The error rate is the same whether it is named or not, and `at_level` may replace it.
        as_given = {n: given.get(n) for n in changed if n not in CRITERIA or n not in given}
        for text in result.warnings:
            warnings.warn(text, ResultWarning, stacklevel=2)
        return replace(result, settings=settings, as_given=as_given)

    return call


class Run:
    """Sorts the shared keywords into a `Request`, a `Dialect` and a `Plan`. End with `result`."""

    def __init__(
        self, command: Any, options: Mapping[str, Any], default: Level | None = None
    ) -> None:
        self.command = command
        self.unweighted = Request.from_options(options, default or Level())
        self.level = self.unweighted.level
        self.outlines = self.unweighted.outlines
        self.jobs = _count(options, "jobs", available_cores(), least=1)
        dialect = Dialect(*(options.get(item.name) for item in fields(Dialect)))
        self.reader = Reader(dialect, jobs=self.jobs)
        self.audit = self.reader.audit
        self._weights = options.get("weights")
        self.seed = _count(options, "seed", 0, least=0)
        self._seeded = options.get("seed") is not None
        replicates = _count(options, "replicates", 0, least=1)
        check_limit("replicates", replicates, "Lower --replicates.")
        scheduler, progress = options.get("scheduler"), options.get("progress")
        self._asked = Plan(replicates, self.seed, self.jobs, scheduler, progress)
        self.settings: dict[str, Any] = {self.level.criterion: self.level.value}
        """What settings came to, where the run chose or converted them. For the record only."""

    def request(self, strata: Sequence[str]) -> Request:
        """The statistical choices, with weights matched to the names of the `strata`."""
        if self._weights is None:
            return self.unweighted
        weights = read_weights(self.reader, self._weights, list(strata))
        return replace(self.unweighted, weights=weights)

    def refuse_replicates(self, why: str) -> None:
        """For a null that is a formula."""
        if self._asked.replicates or self._asked.scheduler is not None:
            keyword = "replicates" if self._asked.replicates else "scheduler"
            raise InputError(f"{flag(keyword)} {why}")

    def plan(self, work: float) -> Plan:
        """`work` is what one replicate costs, in sites of a one-dimensional scan."""
        # Five steps of 1/B below the level, so that the level itself costs little power.
        needed = int(np.ceil(5 / self.level.alpha)) - 1
        affordable = int(np.clip(_WORK_BUDGET / max(work, 1) // 100, 1, 10)) * 100 - 1
        replicates = self._asked.replicates or max(needed, affordable)
        check_limit("replicates", replicates, "Use a larger error level.")
        if replicates * self.level.alpha < 1:
            self.audit.warn(
                f"With --replicates {replicates}, a region on its own cannot reach the level "
                f"{self.level.alpha:g}. Use at least {needed}."
            )
        self.settings.update(replicates=replicates, seed=self.seed, jobs=self.jobs)
        return replace(self._asked, replicates=replicates)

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
        for keyword in self.reader.idle_options():
            self.audit.note(f"{flag(keyword)} changed nothing: no input had a use for it.")
        if self._seeded and "seed" not in self.settings:
            self.audit.note("--seed changed nothing: this run draws no random numbers.")
        for part in evidence:
            for text in part.warnings:
                self.audit.warn(f"{part.sample}: {text}" if len(evidence) > 1 else text)
        return Result(
            origin=self.command,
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


def _count(options: Mapping[str, Any], name: str, default: int, least: int) -> int:
    value = options.get(name)
    return default if value is None else whole_number(name, value, least=least)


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
