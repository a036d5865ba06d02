"""What the summary and the report say of peaks."""

MEANINGS = {
    "height": "Of the smoothed signal above the baseline, in the signal's unit.",
    "z": "The height in standard deviations of the smoothed noise.",
    "p_value": "The chance that one maximum of the noise is as high, before any correction.",
}
REFERENCES = {
    ("Wilson", 1931): (
        "Wilson, E. B. and Hilferty, M. M. (1931). The distribution of chi-square. Proceedings of "
        "the National Academy of Sciences 17, 684-688."
    ),
}
