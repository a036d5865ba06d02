"""The works that methods paragraphs cite, by first author and year."""

import re
from collections.abc import Mapping

_WORKS = {
    ("Benjamini", 1995): (
        "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical "
        "and powerful approach to multiple testing. Journal of the Royal Statistical Society, "
        "Series B 57, 289–300."
    ),
    ("Benjamini", 2001): (
        "Benjamini, Y. and Yekutieli, D. (2001). The control of the false discovery rate in "
        "multiple testing under dependency. Annals of Statistics 29, 1165–1188."
    ),
    ("Chouldechova", 2014): (
        "Chouldechova, A. (2014). False discovery rate control for spatial data. PhD thesis, "
        "Stanford University."
    ),
    ("Freedman", 1983): (
        "Freedman, D. and Lane, D. (1983). A nonstochastic interpretation of reported significance "
        "levels. Journal of Business and Economic Statistics 1, 292–298."
    ),
    ("Genovese and Wasserman", 2006): (
        "Genovese, C. and Wasserman, L. (2006). Exceedance control of the false discovery "
        "proportion. Journal of the American Statistical Association 101, 1408–1417."
    ),
    ("Guo", 2007): (
        "Guo, W. and Romano, J. (2007). A generalized Sidak-Holm procedure and control of "
        "generalized error rates under independence. Statistical Applications in Genetics and "
        "Molecular Biology 6(1)."
    ),
    ("Kulldorff", 1997): (
        "Kulldorff, M. (1997). A spatial scan statistic. Communications in Statistics: Theory and "
        "Methods 26, 1481–1496."
    ),
    ("Kulldorff", 1998): (
        "Kulldorff, M., Athas, W., Feuer, E., Miller, B. and Key, C. (1998). Evaluating cluster "
        "alarms: a space-time scan statistic and brain cancer in Los Alamos. American Journal of "
        "Public Health 88, 1377–1380."
    ),
    ("Kulldorff", 2009): (
        "Kulldorff, M., Huang, L. and Konty, K. (2009). A scan statistic for continuous data based "
        "on the normal probability model. International Journal of Health Geographics 8, 58."
    ),
    ("Perone Pacifico", 2004): (
        "Perone Pacifico, M., Genovese, C., Verdinelli, I. and Wasserman, L. (2004). False "
        "discovery control for random fields. Journal of the American Statistical Association 99, "
        "1002–1014."
    ),
    ("Perone Pacifico", 2007): (
        "Perone Pacifico, M., Genovese, C., Verdinelli, I. and Wasserman, L. (2007). Scan "
        "clustering: a false discovery approach. Journal of Multivariate Analysis 98, 1441–1469."
    ),
    ("Piterbarg", 1996): (
        "Piterbarg, V. (1996). Asymptotic methods in the theory of Gaussian processes and fields. "
        "American Mathematical Society."
    ),
    ("Schwartzman", 2011): (
        "Schwartzman, A., Gavrilov, Y. and Adler, R. (2011). Multiple testing of local maxima for "
        "detection of peaks in 1D. Annals of Statistics 39, 3290."
    ),
    ("Siegmund", 2011): (
        "Siegmund, D., Zhang, N. and Yakir, B. (2011). False discovery rate for scanning "
        "statistics. Biometrika 98, 979–985."
    ),
    ("Smyth", 2004): (
        "Smyth, G. (2004). Linear models and empirical Bayes methods for assessing differential "
        "expression in microarray experiments. Statistical Applications in Genetics and Molecular "
        "Biology 3(1), article 3."
    ),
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


def references_in(text: str, own: Mapping[tuple[str, int], str] | None = None) -> list[str]:
    """The full reference of each work that `text` cites, in order. `own` are the command's."""
    cited = citations(text)
    return [
        reference
        for (author, year), reference in sorted({**_WORKS, **(own or {})}.items())
        if any(author in authors and year == when for authors, when in cited)
    ]
