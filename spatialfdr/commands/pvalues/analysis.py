"""Bounds on the false share among the smallest of many p-values."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from spatialfdr.commands.pvalues import COMMAND
from spatialfdr.commands.pvalues.adapter import read_pvalues
from spatialfdr.commands.pvalues.dependence import sign_of_dependence
from spatialfdr.control import Level
from spatialfdr.control.envelopes import minimum_envelope
from spatialfdr.control.level import one_of, whole_number
from spatialfdr.control.order_statistics import UniformNull, default_orders
from spatialfdr.control.tether import Tether
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.options import LevelOptions, ReadOptions
from spatialfdr.engine.result import Result
from spatialfdr.engine.run import Run, recorded
from spatialfdr.errors import InputError
from spatialfdr.limits import SMALLEST_P
from spatialfdr.scan import Candidates


class PValueOptions(LevelOptions, ReadOptions, total=False):
    """The shared options that apply to a list of p-values."""


@recorded
def bound_fdp(
    data: Any,
    *,
    value: str | None = None,
    dependence: str | bool = "independent",
    k: int | str | Sequence[int] | None = None,
    **options: Unpack[PValueOptions],
) -> Result:
    """Reject as many p-values as a bound on their false share allows.

    The default criterion is fdx=0.1: with 95% confidence, at most 10% of the rejections are false.

    Parameters
    ----------
    data
        A table with a column of p-values, an npy file or an array.
    value
        The column of p-values, if its name is not a usual one.
    dependence
        'independent' (default), or 'any' for bounds that hold however the tests depend on
        each other.
    k
        The P(k) envelopes to combine, such as '1,10'. Default: 1, 2, 4 and so on. Choose them
        before seeing the p-values.
    """
    run = Run(COMMAND, options, Level("fdx", 0.1))
    dependent = _is_dependent(dependence)
    if k is not None and (run.level.criterion != "fdx" or run.level.max_false is not None):
        raise InputError("--k belongs to --fdx without --max-false. Leave it out.")

    read = read_pvalues(run.reader, data, value)
    p = read.tests["p_value"].to_numpy()
    if not dependent:
        _check_independence(run, p)

    score = 0.0 - np.log10(np.maximum(p, SMALLEST_P))
    order = np.argsort(-score, kind="stable")
    null = UniformNull(score=score[order], orders=_orders(k, len(p)), dependent=dependent)
    run.settings["k"] = null.orders.tolist()
    return run.result(
        _evidence(null, order, run.level.confidence),
        sites=read.tests,
        row_site=read.row_site,
        details=read.tests.take(order),
        method=_method(null),
    )


def _check_independence(run: Run, p: Floats) -> None:
    """Benjamini-Hochberg and Holm-Sidak hold under positive correlation. The rest do not."""
    if (sign := sign_of_dependence(p)) is None:
        return
    if run.level.criterion == "fdx" or run.level.max_false:
        run.audit.warn(
            f"{sign}. With shared noise, more of the rejections may be false than is stated. "
            "Use --dependence any, or --fdr 0.05 to bound their share on average."
        )
    else:
        run.audit.note(
            f"{sign}. The stated rate survives positive correlation, but the envelope and --fdx "
            "need --dependence any."
        )


def _evidence(null: UniformNull, order: Ints, confidence: float) -> Evidence:
    """Each test is a candidate with one site."""
    count, least = len(order), minimum_envelope(null.score, null.envelope(1 - confidence))
    return Evidence(
        candidates=Candidates.of(null.score, order, np.ones(count, int), order),
        strata=np.zeros(count, np.int32),
        stratum_names=("all",),
        null_share=np.full(count, 1 / count),
        tether=Tether.identity(1),
        null=null,
        diagnostics={
            "tests": count,
            "minimum_envelope_confidence": confidence,
            "minimum_envelope_rejections": int((null.score >= least).sum()),
        },
    )


def _is_dependent(dependence: str | bool) -> bool:
    if isinstance(dependence, bool):
        return dependence
    return one_of("dependence", dependence, ("independent", "any", "arbitrary")) != "independent"


def _orders(k: int | str | Sequence[int] | None, tests: int) -> Ints:
    if k is None:
        return default_orders(tests)
    items = k.split(",") if isinstance(k, str) else np.ravel(k).tolist() or [k]
    numbers = [int(item) if str(item).strip().isdecimal() else item for item in items]
    orders = sorted({whole_number("k", number, least=1) for number in numbers})
    if orders[-1] > tests:
        raise InputError(f"--k {orders[-1]} is more than the {tests:,} tests. Use a smaller one.")
    return np.array(orders)


def _method(null: UniformNull) -> str:
    assumed, adjusted = (
        "independent null p-values",
        "Benjamini and Hochberg (1995) and of Holm-Sidak",
    )
    if null.dependent:
        assumed, adjusted = "any dependence", "Benjamini and Yekutieli (2001) and of Holm"
    return (
        f"The false share among the smallest of {len(null.score):,} p-values was bounded at all "
        f"thresholds at once by inverting the P(k) tests for k = {', '.join(map(str, null.orders))}"
        f" (Genovese and Wasserman 2006), allowing for {assumed}. The q-values and familywise "
        f"p-values are those of {adjusted}."
    )
