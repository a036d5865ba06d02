"""Redshifts of a catalogue, and the cosmology that turns them into distances."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialfdr.commands.clusters.adapter.events import Events
from spatialfdr.domain.arrays import Floats
from spatialfdr.errors import InputError, listed
from spatialfdr.tables.table import Table

LIGHT_SPEED = 299_792.458
"""In km/s."""

NEAREST = 0.001
"""Up to this redshift, 300 km/s, an object's own motion hides its distance. Most are stars."""

USUAL_NAMES = {
    "redshift": ("redshift", "z", "zspec", "z_spec", "specz", "z_cmb", "z_helio", "z_obs", "zbest"),
    "velocity": ("velocity", "cz", "v", "vel", "v_cmb", "v_helio", "vhel", "radial_velocity", "rv"),
}
# No survey of galaxies reaches this far, and 99 often stands for a missing value.
_FARTHEST = 20
# Redshifts and velocities that catalogues write for "not measured".
_CODES = (9, 9.9, 9.99, 9.999, 9.9999, 99_999, 999_999)


@dataclass(frozen=True)
class RedshiftColumn:
    keyword: str
    """redshift or velocity."""
    name: str

    @classmethod
    def named(cls, events: Events, redshift: str | None, velocity: str | None) -> "RedshiftColumn":
        if redshift is not None and velocity is not None:
            raise InputError("--redshift and --velocity say the same thing. Give one of them.")
        keyword, given = ("velocity", velocity) if redshift is None else ("redshift", redshift)
        if events.space.kind != "sky":
            raise InputError(
                f"--{keyword} needs positions on the sky. Name their columns with --ra and --dec."
            )
        name = events.table.require((), str(given), flag=keyword)
        if name in events.space.columns.values():
            raise InputError(f"--{keyword} names {name!r}, which is a coordinate. Name another.")
        return cls(keyword, name)

    def within(self, table: Table) -> "RedshiftColumn | None":
        """The column that holds the redshifts of another catalogue, if one does."""
        if name := table.find([self.name], flag=self.keyword):
            return RedshiftColumn(self.keyword, name)
        for keyword, names in USUAL_NAMES.items():
            if name := table.find(names, flag=keyword):
                return RedshiftColumn(keyword, name)
        return None

    def read(self, table: Table) -> Floats:
        """Redshifts, with NaN where they are missing."""
        if self.keyword == "velocity":
            values = table.numbers_in(self.name, "km/s") / LIGHT_SPEED
            remedy = "Give cz in km/s"
        else:
            values, remedy = table.numbers(self.name), "If it is cz in km/s, use --velocity"
        values[np.isinf(values)] = np.nan
        written = table.numbers(self.name)
        coded = np.isin(np.round(written, 4), _CODES)
        if coded.any() and written[coded].min() > 2 * np.nanmax(written[~coded], initial=0):
            problem = "is far beyond all the others, like a code for a missing value"
            raise table.error(int(coded.argmax()), self.name, problem, "Leave the cell empty.")
        if (far := values > _FARTHEST).any():
            remedy += ". Leave the cell empty if it stands for a missing value."
            raise table.error(int(far.argmax()), self.name, f"is no {self.keyword}", remedy)
        if not (values > NEAREST).any():
            hint = " If it holds redshifts, use --redshift." * (self.keyword == "velocity")
            raise InputError(
                f"Column {self.name!r} of {table.name} has no value above a redshift of "
                f"{NEAREST:g} ({NEAREST * LIGHT_SPEED:.0f} km/s), so it gives no distance.{hint}"
            )
        if np.nanmin(values) == np.nanmax(values):
            raise InputError(
                f"Column {self.name!r} of {table.name} has one value in every row, so it gives no "
                f"depth. Leave out --{self.keyword}, to search the sky."
            )
        return values


def read_cosmology(cosmology: Any) -> Any:
    """An astropy cosmology, or the name of one that astropy holds."""
    from astropy import cosmology as known

    if isinstance(cosmology, known.FLRW):
        return cosmology
    names = {name.lower(): name for name in known.realizations.available}
    name = names.get("planck18" if cosmology is None else str(cosmology).lower())
    if name is None:
        raise InputError(
            f"--cosmology {cosmology!r} is unknown. Use {listed(list(names.values()))}, or in "
            "Python any astropy cosmology."
        )
    return getattr(known, name)


def comoving_distances(cosmology: Any, redshifts: Floats) -> Floats:
    """In Mpc, across the line of sight, at `redshifts` that rise from 0 in small steps."""
    speed = cosmology.inv_efunc(redshifts)
    along = np.append(0, np.cumsum(np.diff(redshifts) * (speed[1:] + speed[:-1]) / 2))
    if curvature := float(cosmology.Ok0):
        root = np.sqrt(abs(curvature))
        along = (np.sinh if curvature > 0 else np.sin)(root * along) / root
    if not (np.diff(along) > 0).all():
        raise InputError("In this --cosmology, distance does not rise with redshift. Use another.")
    return np.asarray(along * cosmology.hubble_distance.to_value("Mpc"))
