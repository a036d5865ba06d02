"""Each flag of each command changes the result, is refused, or is named in the summary."""

from functools import cache

import pytest

from spatialfdr import InputError
from spatialfdr.cli.signatures import read_signature
from spatialfdr.commands import COMMANDS
from spatialfdr.errors import flag
from tests.command_cases import RUNS, small_run

# These promise to leave the result as it is, which tests/test_workers.py holds.
NEUTRAL = {"jobs", "scheduler"}
# A text flag that is not listed gets nonsense, which it must refuse.
NONSENSE = {str: "no such thing", int: 7, float: 0.37}
VALUES = {
    **{"separator": ";", "decimal": ",", "encoding": "cp1252", "sheet": "2", "date_order": "dmy"},
    **{"mean_control": "asymptotic", "combine": "bonferroni", "augment": "dilation"},
    **{"pi0": 0.5, "mark": "mass", "min_mark": 1e6, "min_size": 10_000, "kernel": "biweight"},
    **{"max_areas": 2, "confidence": 0.8, "replicates": 29, "merge": 0.95, "merge_gap": 200},
}
# Other routes through a command, and the flags that they might lose.
ROUTES = {
    "cnv": {"bandwidth": 10, "null": "analytic"},
    "clusters": {"null": "piterbarg", "kernel": "gaussian"},
    "field": {"null": "piterbarg"},
}


def outcome(command, **options):
    result = small_run(command, **options)
    tables = [result.candidates, result.sites, result.strata, *result.tables.values()]
    return result.summary(), *(table.to_csv() for table in tables)


@cache
def usual(command):
    return outcome(command)


@pytest.mark.parametrize(
    ("command", "keyword"),
    [
        pytest.param(command, keyword, id=f"{command}{flag(keyword.name)}")
        for command in RUNS
        for keyword in read_signature(COMMANDS[command]).keywords
        if keyword.name not in NEUTRAL
    ],
)
def test_a_flag_has_an_effect_or_is_refused(command, keyword):
    values = [True, False] if keyword.kind is bool else [NONSENSE[keyword.kind]]
    try:
        values = [VALUES[keyword.name]] if keyword.name in VALUES else values
        outcomes = {outcome(command, **{keyword.name: value}) for value in values}
    except InputError:
        return
    assert outcomes != {usual(command)}


@pytest.mark.parametrize("command", ROUTES)
def test_a_formula_refuses_replicates_and_says_that_it_needs_no_seed(command):
    with pytest.raises(InputError, match="--replicates"):
        small_run(command, **ROUTES[command], replicates=99)
    assert "--seed" in small_run(command, **ROUTES[command], replicates=None, seed=5).summary()
