"""Labels that files spell in several ways."""

import re
import unicodedata


def chromosome_key(name: object) -> str:
    """One spelling for each chromosome: chr1, Chr01 and 1.0 give "1"; chrM and MT give "M"."""
    text = unicodedata.normalize("NFKC", str(name)).strip().upper()
    key = re.sub(r"^CHR(OM(OSOME)?)?[\s_]*(?=.)", "", text)
    if number := re.fullmatch(r"0*([0-9]+)(\.0*)?", key):
        return number[1]
    return "M" if key == "MT" else key
