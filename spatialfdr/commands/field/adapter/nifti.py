"""NIfTI volumes, and what their header says of the statistic and its place."""

import re
from typing import Any

import numpy as np

from spatialfdr.commands.field.adapter.images import Image, reading
from spatialfdr.errors import InputError, import_extra
from spatialfdr.limits import check_limit
from spatialfdr.tables.streams import File
from spatialfdr.tables.vectors import real_array

_MILLIMETRES = {"meter": 1000.0, "mm": 1.0, "micron": 0.001, "unknown": 1.0}
# Intent codes of nifti1.h that a z image may have: none, z score, normal, estimate, dimensionless.
_MAY_BE_Z = (0, 5, 11, 1001, 1011)
_T_TEST, _CIFTI = 3, range(3000, 3100)
_STATISTICS = {
    2: "correlations",
    4: "F statistics",
    6: "chi-square statistics",
    22: "p-values",
    23: "logarithms of p-values",
    24: "logarithms of p-values",
    1002: "labels",
}
# Surfaces are saved as volumes one voxel wide: fsaverage 4 to 7, and the meshes of the HCP.
_VERTICES = (2562, 10242, 40962, 163842, 32492, 59292)
_SPM = re.compile(rb"SPM\{([TFPX])(?:_\[(\d+\.?\d*))?")
_SPM_INTENTS = {b"T": _T_TEST, b"F": 4, b"X": 6, b"P": 22}


def surface_error(name: str, kind: str) -> InputError:
    return InputError(
        f"{name} is a {kind} file. Its values lie on a surface, whose neighbours are not those of "
        "a grid. Give a NIfTI volume."
    )


def read_nifti(file: File, second: bool) -> Image:
    nibabel = import_extra("nibabel", "nifti", "Reading NIfTI")
    with reading(file, "NIfTI") as content:
        kind = nibabel.Nifti2Image if second else nibabel.Nifti1Image
        # Before the image is built, which would fail on a damaged CIFTI extension.
        size = kind.header_class.sizeof_hdr
        if int(kind.header_class(content.read(size), check=False)["intent_code"]) in _CIFTI:
            raise surface_error(file.name, "CIFTI")
        content.seek(0)
        return from_nibabel(kind.from_stream(content), file.name)


def from_nibabel(image: Any, name: str) -> Image:
    if hasattr(image, "nifti_header"):
        raise surface_error(name, "CIFTI")
    if image.shape[1:2] == (1,) and np.prod(image.shape[:3]) in _VERTICES:
        raise surface_error(name, "FreeSurfer or HCP surface")
    if (volumes := int(np.prod(image.shape[3:]))) > 1:
        raise InputError(
            f"{name} has the shape {image.shape}: {volumes:,} volumes, along an axis that is time "
            "or a list, not space. Give one statistic image of one to three dimensions."
        )
    check_limit("grid cells", np.prod(image.shape, dtype=float), "Give one statistic image.")
    header = import_extra("nibabel", "nifti", "Reading NIfTI").Nifti2Header.from_header(
        image.header, check=False
    )
    values = real_array(np.asanyarray(image.dataobj), name)
    return Image(values, name, _geometry(image, header), *_statistic(header))


def _geometry(image: Any, header: Any) -> dict[str, Any]:
    unit = header.get_xyzt_units()[0]
    affine = header.get_best_affine() if image.affine is None else image.affine
    # The qform is often the scanner's space, and the sform an atlas's.
    qform = header.get_qform() if header["qform_code"] and header["sform_code"] else affine
    return {
        "format": "nifti",
        "affine": affine.tolist(),
        "qform": qform.tolist(),
        "codes": [int(header["qform_code"]), int(header["sform_code"])],
        "unit": unit,
        "millimetres": (np.linalg.norm(affine[:3, :3], axis=0) * _MILLIMETRES[unit]).tolist(),
    }


def _statistic(header: Any) -> tuple[str, float | None]:
    """What the values are, by the intent or else by SPM's description, and the df of t."""
    code, df = int(header["intent_code"]), float(header["intent_p1"])
    spm = _SPM.search(header["descrip"].tobytes())
    if spm and code in (0, 1001, _SPM_INTENTS[spm[1]]):
        code, df = _SPM_INTENTS[spm[1]], float(spm[2] or df)
    if code == _T_TEST:
        return "t", df if df > 0 else None
    if code in _MAY_BE_Z:
        return "z", None
    return _STATISTICS.get(code) or f"values of the intent {header.get_intent()[0]!r}", None


def check_same_space(image: Image, other: Image, remedy: str) -> None:
    ours, theirs = image.geometry, other.geometry
    if not np.allclose(ours["affine"], theirs["affine"], atol=1e-2):
        raise InputError(f"{other.name} and {image.name} have different affines. {remedy}")
    if [*ours["shape"], 1, 1][:3] != [*theirs["shape"], 1, 1][:3]:
        raise InputError(f"{other.name} and {image.name} lie in different planes. {remedy}")
