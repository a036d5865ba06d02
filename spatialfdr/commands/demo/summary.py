"""The terms of `cnv`. The demo's own findings are its marks against the truth."""

from spatialfdr.commands.cnv.summary import DETECTABLE_AXES, MEANINGS, detectable_text

__all__ = ["DETECTABLE_AXES", "MEANINGS", "detectable_text"]
