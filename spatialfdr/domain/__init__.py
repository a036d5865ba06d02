"""Sites with coordinates, measure, metric, adjacency and strata."""

from spatialfdr.domain.base import Domain
from spatialfdr.domain.graph import EARTH_RADIUS_KM, SKY_RADIUS_DEGREES, Graph
from spatialfdr.domain.grid import Grid
from spatialfdr.domain.line import Line

__all__ = ["EARTH_RADIUS_KM", "SKY_RADIUS_DEGREES", "Domain", "Graph", "Grid", "Line"]
