"""The map as a fragment of the report, to pan, zoom and hover. It fetches nothing."""

import json
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.colors import to_hex
from matplotlib.path import Path

from spatialfdr.commands.hotspots.area_map import COLOURS, KINDS, AreaMap, described
from spatialfdr.engine.result import Result
from spatialfdr.geo import base_map
from spatialfdr.geo.maps import line_path, polygon_paths
from spatialfdr.geo.panels import Panel

# Positions on the screen are whole numbers, on a grid of this many steps across the view.
_STEPS = 50_000
_VALUES = ("population", "cases", "controls", "expected", "n_values", "mean")


class _Grid:
    def __init__(self, view: np.ndarray) -> None:
        self.origin, self.step = view[0], np.ptp(view, axis=0).max() / _STEPS

    def at(self, places: Any) -> np.ndarray:
        """Places that are not shown go far off the screen."""
        steps = np.nan_to_num((places - self.origin) * [1, -1] / self.step, nan=-1e3 * _STEPS)
        return np.asarray(np.rint(steps), np.int64)

    def polygons(self, shapes: np.ndarray) -> list[str]:
        paths = polygon_paths(shapely.simplify(shapes, 2 * self.step))
        return [self.svg(path, "z") for path in paths]

    def svg(self, path: Path, end: str = "") -> str:
        if not len(corners := self.at(path.vertices)):
            return ""
        parts = np.split(corners, np.flatnonzero(np.asarray(path.codes) == Path.MOVETO)[1:])
        steps = (" ".join(map(str, np.diff(part, axis=0).ravel().tolist())) for part in parts)
        return "".join(f"M{p[0, 0]} {p[0, 1]}l{s}{end}" for p, s in zip(parts, steps, strict=True))


def interactive(result: Result) -> str:
    layout, sites, regions = AreaMap.of(result), result.sites, result.regions
    grid = _Grid(layout.view)
    polygons = (shapely.get_dimensions(layout.shapes) == 2).any()
    data = {
        "size": (np.ptp(layout.view, axis=0) / grid.step).round().tolist(),
        "step": grid.step,
        "unit": layout.unit,
        "label": layout.label,
        "breaks": layout.break_labels,
        "colours": [to_hex(COLOURS(number)) for number in range(COLOURS.N)],
        "ground": [base_map.WATER, base_map.LAND, base_map.COAST],
        "panels": [_panel(grid, layout, panel) for panel in layout.panels],
        "remarks": layout.remarks,
        "ids": sites["id"].tolist(),
        "names": sites["name"].fillna("").tolist() if "name" in sites else [],
        "points": grid.at(layout.points).T.tolist(),
        "paths": grid.polygons(layout.shapes) if polygons else [],
        "colour": layout.colour.tolist(),
        "dot": np.clip(layout.weight**0.25, 0.45, 1.6).round(1).tolist(),
        "region": result.site_labels.tolist(),
        "values": {name: _short(sites[name]) for name in _VALUES if name in sites},
        "outlines": grid.polygons(layout.outlines),
        "anchors": grid.at(layout.anchors()).tolist(),
        "across": np.rint(np.sqrt(shapely.area(layout.outlines)) / grid.step).tolist(),
        "low": (regions["direction"] == "low").tolist(),
        "about": [_about(region) for _, region in regions.iterrows()],
    }
    # With no "<" in the data, no id can end the script element.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    page = files(__package__).joinpath("area_map.html").read_text("utf-8")
    return page.replace("/*DATA*/", text)


def _panel(grid: _Grid, layout: AreaMap, panel: Panel) -> dict[str, Any]:
    described = {"frame": grid.at(panel.frame).tolist(), "title": panel.title, "scale": panel.scale}
    if (base := panel.base) is None:
        return described | {"land": None, "borders": [], "names": []}
    borders = [
        (grid.svg(line_path(one)), *base_map.LINES[kind]) for kind, one in base.borders.items()
    ]
    return described | {
        "land": "".join(grid.polygons(base.land)),
        "borders": borders,
        "onTop": layout.borders_on_top(panel),
        "names": [(kind, text, *grid.at(place).tolist()) for kind, text, place in base.names],
    }


def _short(values: pd.Series) -> list[float]:
    return [
        round(value) if abs(value) >= 1e4 or value % 1 == 0 else float(f"{value:.4g}")
        for value in values
    ]


def _about(region: pd.Series) -> str:
    name, figures = described(region)
    q = f", q = {region['q_value']:.3g}" if pd.notna(region.get("q_value")) else ""
    return f"{KINDS[region['direction']]} {region['region']}: {name}\n{figures}{q}"
