"""Those of `cnv`."""

from spatialfdr.commands.cnv.segments import segments

__all__ = ["segments"]
