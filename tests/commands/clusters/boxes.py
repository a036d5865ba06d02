"""Uniform points in boxes of longitude and latitude."""

import numpy as np
import pandas as pd

from spatialfdr.commands.clusters.adapter.sky_frames import converted

SKY = ["ra", "dec"]
# The limits, the names of the catalogue's columns, and the frame of the limits if it is another.
BOXES = {
    "RA 150 to 170, Dec 40 to 50": ((150, 170, 40, 50), SKY, None),
    "RA 120 to 240, Dec 0 to 60": ((120, 240, 0, 60), SKY, None),
    "RA 330 to 40, Dec −60 to −35": ((-30, 40, -60, -35), SKY, None),
    "RA 60 to 330, Dec −20 to 45": ((60, 330, -20, 45), SKY, None),
    "all RA, Dec above −30": ((0, 360, -30, 90), SKY, None),
    "all RA, Dec 60 to 80": ((0, 360, 60, 80), SKY, None),
    "l 200 to 260, b 30 to 60": ((200, 260, 30, 60), ["glon", "glat"], None),
    "the same, listed in RA and Dec": ((200, 260, 30, 60), SKY, "Galactic"),
    "Earth, 160°E to 140°W, 45°N to 70°N": ((160, 220, 45, 70), ["lon", "lat"], None),
}


def uniform_in(name, rng, count):
    (west, east, south, north), columns, frame = BOXES[name]
    height = rng.uniform(*np.sin(np.radians([south, north])), count)
    points = np.column_stack([rng.uniform(west, east, count) % 360, np.degrees(np.arcsin(height))])
    if columns[0] == "lon":
        points[:, 0] = (points[:, 0] + 180) % 360 - 180
    return pd.DataFrame(converted(points, frame or "equatorial", "equatorial"), columns=columns)


def steradians(name):
    west, east, south, north = np.radians(BOXES[name][0])
    return (east - west) * (np.sin(north) - np.sin(south))
