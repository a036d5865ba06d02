"""Users' names may be in any script, and Matplotlib's own font has only some."""

from functools import cache

from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

_USUAL = "DejaVu Sans"


def make_legible(figure: Figure) -> None:
    """Draw each character with an installed font that has it, or else as its code, U+6771."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        # Tick labels are made anew at each drawing, so it is their source that has to change.
        if isinstance(axis.get_major_locator(), FixedLocator):
            labels = [label.get_text() for label in axis.get_ticklabels()]
            if (spelled := list(map(_spelled, labels))) != labels:
                axis.set_ticklabels(spelled)
    for text in figure.findobj(Text):
        if not (content := text.get_text()).isascii():
            text.set_text(_spelled(content))
            families = {_family_of(character) for character in text.get_text()}
            if others := sorted(filter(None, families - {_USUAL})):
                text.set_fontfamily([_USUAL, *others])


def _spelled(text: str) -> str:
    return "".join(c if _family_of(c) else f"[U+{ord(c):04X}]" for c in text)


@cache
def _family_of(character: str) -> str | None:
    if character.isascii() or get_font(findfont(_USUAL)).get_char_index(ord(character)):
        return _USUAL
    for font in sorted(fontManager.ttflist, key=lambda font: font.name):
        # The font of last resort claims every character, and draws a box for it.
        if "Last Resort" not in font.name and font.style == "normal":
            try:
                if get_font(font.fname).get_char_index(ord(character)):
                    return font.name
            except (OSError, RuntimeError):  # A font that was removed, or holds only bitmaps.
                continue
    return None
