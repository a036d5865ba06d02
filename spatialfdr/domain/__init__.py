"""Sites with coordinates, measure, metric, adjacency and strata."""

from typing import TYPE_CHECKING

from spatialfdr.domain.base import Domain
from spatialfdr.domain.line import Line
from spatialfdr.lazy import on_first_use

if TYPE_CHECKING:
    from spatialfdr.domain.graph import EARTH_RADIUS_KM, SKY_RADIUS_DEGREES, Graph
    from spatialfdr.domain.grid import Grid

__all__ = ["EARTH_RADIUS_KM", "SKY_RADIUS_DEGREES", "Domain", "Graph", "Grid", "Line"]

__getattr__, __dir__ = on_first_use(__name__, "grid", "graph")
