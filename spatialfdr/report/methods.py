"""The methods paragraph: the command's own sentences, then the decision and the replicates."""

from spatialfdr.control import Level, RateNull, SimulatedNull
from spatialfdr.engine.result import Result
from spatialfdr.version import __version__


def methods_paragraph(result: Result) -> str:
    sentences = [
        result.method,
        _decision(result),
        "Each sample was tested on its own." * (len(result.evidence) > 1),
        _replicates(result),
        f"The analysis used spatialfdr {__version__}.",
    ]
    return " ".join(filter(None, sentences))


def _decision(result: Result) -> str:
    promise = f"If the null model holds, then {result.level.guarantee('findings')}."
    # The other routes have rules of their own, which the command's sentences give.
    counted = isinstance(result.evidence[0].null, SimulatedNull | RateNull)
    return f"{_rule(result.level)} {promise}" if counted else promise


def _rule(level: Level) -> str:
    if level.criterion == "fdr":
        return (
            "A candidate's q-value was the least ratio of expected null candidates to observed "
            "candidates, over all thresholds up to its score, and those with a q-value of at most "
            f"{level.value:g} were reported (Chouldechova 2014)."
        )
    if level.criterion == "fdx" and level.max_false is None:
        return (
            "Candidates were reported from the strongest down, by a step-down test on the number "
            "of null candidates (Guo and Romano 2007)."
        )
    some = (
        f"more than {level.max_false} null candidates" if level.max_false else "any null candidate"
    )
    familywise = (
        f"A candidate was reported if the chance of {some} reaching its score was at most "
        f"{level.alpha:g}"
    )
    augmented = ", and the next strongest were added up to the allowed false share"
    return f"{familywise}{augmented * (level.criterion == 'fdx')} (Chouldechova 2014)."


def _replicates(result: Result) -> str:
    counts = {
        part.null.replicates
        if isinstance(part.null, SimulatedNull)
        else part.diagnostics.get("replicates", 0)
        for part in result.evidence
    }
    if not max(counts):
        return ""
    count = f"{min(counts):,}" + f" to {max(counts):,}" * (len(counts) > 1)
    seed = result.settings.get("seed")
    return f"The null came from {count} replicates{f' (seed {seed})' * (seed is not None)}."
