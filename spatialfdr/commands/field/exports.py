"""The region numbers as an image like the input, and the envelopes as a table."""

from pathlib import Path
from typing import Any

import numpy as np

from spatialfdr.domain.arrays import Ints
from spatialfdr.engine.result import Result
from spatialfdr.errors import import_extra
from spatialfdr.report.tsv import write_tsv


def write(result: Result, folder: Path) -> None:
    labels, geometry = result.labels.astype(np.int32), result.facts["geometry"]
    if geometry["format"] == "nifti":
        _write_nifti(labels, geometry, folder / "labels.nii.gz")
    elif geometry["format"] == "fits":
        _write_fits(labels, geometry, folder / "labels.fits")
    elif geometry["format"] == "table":
        np.savetxt(folder / "labels.tsv", labels, fmt="%d", delimiter="\t")
    else:
        np.save(folder / "labels.npy", labels)
    write_tsv(result.tables["envelope"], folder / "envelope.tsv")


def _write_nifti(labels: Ints, geometry: dict[str, Any], path: Path) -> None:
    nibabel = import_extra("nibabel", "nifti", "Writing NIfTI")
    affine, (qform, sform) = np.array(geometry["affine"]), geometry["codes"]
    # The first version of the format holds each side in 16 bits.
    kind = nibabel.Nifti1Image if max(labels.shape) < 2**15 else nibabel.Nifti2Image
    image = kind(labels, affine)
    image.set_qform(np.array(geometry.get("qform", affine)), qform)
    image.set_sform(affine, sform)
    image.header.set_xyzt_units(geometry["unit"])
    image.header.set_intent("label")
    image.to_filename(path)


def _write_fits(labels: Ints, geometry: dict[str, Any], path: Path) -> None:
    from astropy.io import fits

    fits.PrimaryHDU(labels, fits.Header(geometry["cards"])).writeto(path, output_verify="silentfix")
