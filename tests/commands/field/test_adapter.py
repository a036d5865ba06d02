"""Each image format, from the file to the labelled image that is written like it."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy import stats

from spatialfdr import InputError, threshold_field
from tests.commands.field.cases import smooth_field

nibabel = pytest.importorskip("nibabel")

AFFINE = np.array([[-2, 0, 0, 20], [0, 2, 0, -30], [0, 0, 4, 8], [0, 0, 0, 1.0]])
VOLUME = smooth_field(np.random.default_rng(0), (16, 14, 10), 3).astype(np.float32)
VOLUME[4:7, 8:11, 3:6] = 8
VOLUME[5, 9, 4] = 9
PLANE = VOLUME[:, :, 4]


def analyse(image, **options):
    return threshold_field(image, null="piterbarg", fwer=0.001, **options)


def saved(image, path):
    image.to_filename(path)
    return path


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_gives_world_coordinates_and_labels_on_the_same_grid(tmp_path, kind):
    image = kind(VOLUME[..., None], AFFINE)
    image.set_sform(AFFINE, "mni")
    result = analyse(saved(image, tmp_path / "z.nii.gz"))
    assert result.regions[list("ijkxyz")].to_numpy().tolist() == [[5, 9, 4, 10, -12, 24]]
    result.write(tmp_path / "out")
    written = nibabel.load(tmp_path / "out" / "labels.nii.gz")
    assert (written.affine == AFFINE).all() and written.header["sform_code"] == 4
    assert (written.get_fdata() == analyse(VOLUME).labels[..., None]).all()


@pytest.mark.parametrize(
    ("fwhm", "cells"), [("8mm", [4, 4, 2]), ("6x6x8 mm", [3, 3, 2]), (3, [3] * 3)]
)
def test_smoothness_in_millimetres_follows_the_voxel_size(fwhm, cells):
    result = analyse(nibabel.Nifti1Image(VOLUME, AFFINE), fwhm=fwhm)
    assert result.diagnostics["fwhm_in_cells"] == cells


def test_a_single_slice_keeps_its_place_and_voxel_size():
    result = analyse(nibabel.Nifti1Image(VOLUME[:, 9:10], AFFINE), fwhm="8mm")
    assert result.regions[list("xyz")].to_numpy().tolist() == [[10, -30, 24]]
    assert result.diagnostics["fwhm_in_cells"] == [4, 2] and result.labels.shape == (16, 1, 10)


@pytest.mark.parametrize("spm", [False, True])
def test_degrees_of_freedom_are_taken_from_the_header(spm):
    image = nibabel.Nifti1Image(VOLUME, AFFINE)
    if spm:
        image.header["descrip"] = b"SPM{T_[12.0]} - contrast 1"
    else:
        image.header.set_intent("t test", (12,))
    result = analyse(image)
    assert np.allclose(result.sites["z"], stats.norm.isf(stats.t.sf(VOLUME.ravel(), 12)))
    assert "12 degrees of freedom" in result.summary()


def test_a_mask_in_another_space_is_refused():
    mask = nibabel.Nifti1Image(np.ones(VOLUME.shape, np.uint8), np.eye(4))
    with pytest.raises(InputError, match="different affines"):
        analyse(nibabel.Nifti1Image(VOLUME, AFFINE), mask=mask)


def test_big_endian_fits_across_ra_0_gives_sky_positions_and_keeps_its_system(tmp_path):
    system = WCS(naxis=2)
    system.wcs.ctype, system.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [-0.01, 0.01]
    system.wcs.crpix, system.wcs.crval = [5, 6], [0, -0.5]
    image = fits.ImageHDU(PLANE.astype(">f4"), system.to_header())
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(tmp_path / "z.fits")
    result = analyse(tmp_path / "z.fits")
    assert result.regions[["ra", "dec"]].to_numpy() == pytest.approx(np.array([[359.95, -0.5]]))
    result.write(tmp_path / "out")
    labels, header = fits.getdata(tmp_path / "out" / "labels.fits", header=True)
    assert (labels == analyse(PLANE).labels).all()
    assert np.allclose(WCS(header).all_pix2world(9, 5, 0), system.all_pix2world(9, 5, 0))


def test_npy_gives_npy_and_the_envelopes(tmp_path):
    np.save(tmp_path / "z.npy", np.asfortranarray(PLANE))
    analyse(tmp_path / "z.npy").write(tmp_path / "out")
    assert (np.load(tmp_path / "out" / "labels.npy") == analyse(PLANE).labels).all()
    envelope = pd.read_csv(tmp_path / "out" / "envelope.tsv", sep="\t")
    assert envelope["n_sites"].iloc[[0, -1]].tolist() == [PLANE.size, 1]
    assert envelope["fdp_bound"].iloc[[0, -1]].tolist() == pytest.approx([1 - 9 / PLANE.size, 0])


@pytest.mark.parametrize(("header", "index"), [(False, False), (True, False), (True, True)])
def test_a_matrix_of_text_gives_a_matrix_of_text(tmp_path, header, index):
    pd.DataFrame(PLANE).to_csv(tmp_path / "z.csv", header=header, index=index)
    analyse(tmp_path / "z.csv").write(tmp_path / "out")
    assert np.array_equal(np.loadtxt(tmp_path / "out" / "labels.tsv"), analyse(PLANE).labels)


def test_a_typo_in_the_first_line_does_not_make_it_a_header(tmp_path):
    (tmp_path / "z.csv").write_text("0.3,o.5,-1.2\n0.1,0.2,0.3\n1.1,0.4,0.2\n")
    with pytest.raises(InputError, match="first line of z.csv has 'o.5'"):
        analyse(tmp_path / "z.csv")


def test_a_masked_array_brings_its_mask():
    assert analyse(np.ma.masked_greater(PLANE, 7)).regions.empty


def test_a_list_of_places_is_not_taken_for_a_matrix():
    with pytest.raises(InputError, match="pivot"):
        analyse(pd.DataFrame({"x": [1, 2], "y": [1, 1], "z": [0.3, 0.4]}))


@pytest.mark.parametrize("name", ["z.npy", "z.nii", "z.fits"])
def test_a_file_that_is_cut_short_is_named(tmp_path, name):
    np.save(tmp_path / "z.npy", VOLUME)
    saved(nibabel.Nifti1Image(VOLUME, AFFINE), tmp_path / "z.nii")
    fits.writeto(tmp_path / "z.fits", VOLUME)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:4000])
    with pytest.raises(InputError, match=f"{name} cannot be read"):
        analyse(tmp_path / name)
