"""Rerun the calibration studies and the papers' experiments: python -m validation [NAME ...]

A module in validation/studies has a one-line docstring, its title, and a list STUDIES.
"""

import argparse
import pkgutil
import re
import sys
import warnings
from importlib import import_module
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
FOLDER = Path(__file__).parent / "studies"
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
    module, lines, missed = import_module(f"validation.studies.{name}"), [], 0

    def say(text):
        lines.append(text)
        print(text, flush=True)

    say(f"## {module.__doc__.splitlines()[0].rstrip('.')}")
    for study in module.STUDIES:
        if only and study.__name__ not in only:
            continue
        say(f"\n{' '.join(study.__doc__.split())}\n\n{HEADER}")
        for row in study(scale):
            say(table_line(row))
            missed += not row.passed
    return "\n".join(lines), missed


def rewrite_section(name, text):
    page, section = PAGE.read_text("utf-8"), f"<!-- {name} -->\n{text}\n<!-- end -->"
    old = re.search(rf"<!-- {name} -->.*?<!-- end -->", page, re.DOTALL)
    PAGE.write_text(page.replace(old[0], section) if old else f"{page}\n{section}\n", "utf-8")


def main():
    names = [module.name for module in pkgutil.iter_modules([str(FOLDER)])]
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--scale", type=float, default=1, help="share of the runs to do")
    parser.add_argument("--only", nargs="+", help="names of study functions")
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    options = parser.parse_args()
    if options.write and (options.scale != 1 or options.only):
        parser.error("--write needs whole modules at full scale")
    warnings.simplefilter("ignore", import_module("spatialfdr.analyses.run").ResultWarning)
    missed = 0
    for name in options.names or names:
        text, count = run_module(name, options.scale, options.only)
        missed += count
        if options.write:
            rewrite_section(name, text)
    sys.exit(f"{missed} bounds were missed." if missed else 0)


main()
