"""Peak memory of a contender, including any program that it starts."""

import resource
import sys
import warnings


def with_peak_memory(contender):
    warnings.simplefilter("ignore")
    measured = contender()
    who = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    peak = max(resource.getrusage(process).ru_maxrss for process in who)
    return measured, peak * (1 if sys.platform == "darwin" else 1024) / 1e9
