"""What the summary and the report say of peaks."""

REFERENCES = {
    ("Wilson", 1931): (
        "Wilson, E. B. and Hilferty, M. M. (1931). The distribution of chi-square. Proceedings of "
        "the National Academy of Sciences 17, 684-688."
    ),
}
