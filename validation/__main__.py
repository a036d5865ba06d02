"""Rerun the calibration studies and the papers' experiments: python -m validation [NAME ...]

A module in a folder of validation/ has a one-line docstring, its title, and a list STUDIES. Its
tables stand beside it. A NAME is any part of its path, such as cnv or cnv/rates.
"""

import argparse
import sys
import warnings
from importlib import import_module
from pathlib import Path

from validation.modules import chosen, modules_under

FOLDER = Path(__file__).parent
HEADER = "| setting | quantity | ours | runs | bound | published |\n|---|---|---|---|---|---|"


def table_line(row):
    ours = f"{row.value:.3f}" if isinstance(row.value, float) else str(row.value)
    if row.error is not None:
        ours += f" ± {row.error:.3f}"
    bounds = [(sign, b) for sign, b in (("≥", row.at_least), ("≤", row.at_most)) if b is not None]
    bound = ", ".join(f"{sign} {value:.3g}" for sign, value in bounds)
    bound += "" if row.passed else " **missed**"
    published = "" if row.published is None else row.published
    return f"| {row.setting} | {row.quantity} | {ours} | {row.runs or ''} | {bound} | {published} |"


def run_module(name, scale, only):
    """Print a module's tables as they come. Returns the text and the number of missed bounds."""
    module, lines, missed = import_module(f"validation.{name.replace('/', '.')}"), [], 0

    def say(text):
        lines.append(text)
        print(text, flush=True)

    say(f"# {module.__doc__.splitlines()[0].rstrip('.')}")
    for study in module.STUDIES:
        if only and study.__name__ not in only:
            continue
        say(f"\n{' '.join(study.__doc__.split())}\n\n{HEADER}")
        for row in study(scale):
            say(table_line(row))
            missed += not row.passed
    return "\n".join(lines), missed


def main():
    names = modules_under(FOLDER, "STUDIES")
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--scale", type=float, default=1, help="share of the runs to do")
    parser.add_argument("--only", nargs="+", help="names of study functions")
    parser.add_argument("--write", action="store_true", help="update the tables beside the code")
    options = parser.parse_args()
    if options.write and (options.scale != 1 or options.only):
        parser.error("--write needs whole modules at full scale")
    warnings.simplefilter("ignore", import_module("spatialfdr.engine.run").ResultWarning)
    missed = 0
    for name in chosen(parser, names, options.names):
        text, count = run_module(name, options.scale, options.only)
        missed += count
        if options.write:
            (FOLDER / f"{name}.md").write_text(f"{text}\n", "utf-8")
    sys.exit(f"{missed} bounds were missed." if missed else 0)


main()
