"""The works that methods paragraphs cite, by first author and year."""

import re

_WORKS = {
    ("Benjamini", 1995): "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery "
    "rate: a practical and powerful approach to multiple testing. Journal of the Royal Statistical "
    "Society, Series B 57, 289–300.",
    ("Chouldechova", 2014): "Chouldechova, A. (2014). False discovery rate control for spatial "
    "data. PhD thesis, Stanford University.",
}

_NAME = r"[A-Z][\w'-]+"
# Names joined by spaces, commas or "and", then one year or several.
_CITATION = re.compile(
    rf"({_NAME}(?:(?:,? | and ){_NAME})*)(?: et al\.)?,? \(?(\d{{4}}(?:, \d{{4}})*)\b"
)


def citations(text: str) -> list[tuple[str, int]]:
    """(authors, year) for each citation in `text`.

    >>> citations("by the rule of Guo and Romano (2007), or not (Chouldechova 2014)")
    [('Guo and Romano', 2007), ('Chouldechova', 2014)]
    """
    found = _CITATION.findall(text)
    return [(authors, int(year)) for authors, years in found for year in years.split(", ")]


def references_in(text: str) -> list[str]:
    """The full reference of each work that `text` cites, in alphabetical order."""
    cited = citations(text)
    return [
        reference
        for (author, year), reference in sorted(_WORKS.items())
        if any(author in authors and year == when for authors, when in cited)
    ]
