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


@pytest.mark.parametrize(
    ("intent", "description", "named"),
    [
        (("f test", (1, 20)), b"", "F statistics"),
        (("none",), b"SPM{F_[2.0,20.0]} - contrast 1", "F statistics"),
        (("chi2", (3,)), b"", "chi-square"),
        (("p value",), b"", "p-values"),
        (("log10 p value",), b"", "logarithms"),
        (("correlation", (30,)), b"", "correlations"),
        (("beta", (1, 2)), b"", "intent 'beta'"),
    ],
)
def test_other_statistics_are_refused_by_their_header(tmp_path, intent, description, named):
    image = nibabel.Nifti1Image(VOLUME**2, AFFINE)
    image.header.set_intent(*intent)
    image.header["descrip"] = description
    with pytest.raises(InputError, match=f"{named}.*z or t"):
        analyse(saved(image, tmp_path / "stat.nii.gz"))


def test_an_f_image_without_a_header_and_a_t_image_without_df_are_warned_of():
    assert "one sign" in analyse(VOLUME**2).warnings[0]
    image = nibabel.Nifti1Image(VOLUME, AFFINE)
    image.header.set_intent("t test", (0,))
    assert "--df" in analyse(image).warnings[0] and not analyse(image, df=500).warnings


def test_a_mask_may_have_any_intent():
    mask = nibabel.Nifti1Image(np.ones(VOLUME.shape, np.uint8), AFFINE)
    mask.header.set_intent("label")
    assert len(analyse(nibabel.Nifti1Image(VOLUME, AFFINE), mask=mask).regions) == 1


@pytest.mark.parametrize("shape", [(16, 14, 1, 10), (1, 1, 1, 2240), (16, 14, 1, 1, 10)])
def test_time_is_not_taken_for_space(shape):
    with pytest.raises(InputError, match="volumes, along an axis that is time"):
        analyse(nibabel.Nifti1Image(VOLUME.reshape(shape), AFFINE))


def test_surfaces_and_other_volumes_are_refused_by_name(tmp_path):
    axes = (
        nibabel.cifti2.ScalarAxis(["z"]),
        nibabel.cifti2.BrainModelAxis.from_mask(np.ones(VOLUME.size, bool), "CortexLeft"),
    )
    cifti = nibabel.Cifti2Image(VOLUME.reshape(1, -1), axes)
    gifti = nibabel.GiftiImage(darrays=[nibabel.gifti.GiftiDataArray(VOLUME.ravel())])
    for image, name, message in (
        (cifti, "z.dscalar.nii", "CIFTI"),
        (gifti, "z.func.gii", "GIFTI"),
    ):
        for source in (image, saved(image, tmp_path / name)):
            with pytest.raises(InputError, match=message):
                analyse(source)
    with pytest.raises(InputError, match="nib-convert"):
        analyse(saved(nibabel.MGHImage(VOLUME, AFFINE), tmp_path / "z.mgz"))


def test_the_labels_keep_both_forms(tmp_path):
    image, scanner = nibabel.Nifti1Image(VOLUME, AFFINE), np.diag([2.0, 2, 4, 1])
    image.set_qform(scanner, "scanner")
    image.set_sform(AFFINE, "mni")
    analyse(saved(image, tmp_path / "z.nii")).write(tmp_path / "out")
    header = nibabel.load(tmp_path / "out" / "labels.nii.gz").header
    assert np.allclose(header.get_qform(), scanner) and np.allclose(header.get_sform(), AFFINE)
    assert (header["qform_code"], header["sform_code"]) == (1, 4)


SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 10.0, "CRVAL2": 20.0}
SKY |= {"CRPIX1": 10.0, "CRPIX2": 6.0, "CDELT1": -0.01, "CDELT2": 0.01}
FREQUENCY = {"CTYPE3": "FREQ", "CRVAL3": 1.4e9, "CRPIX3": 1.0, "CDELT3": 1e6}
DISTORTION = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2}


def on_sky(values, **cards):
    return fits.PrimaryHDU(values, fits.Header(SKY | cards))


@pytest.mark.parametrize(
    ("values", "cards"),
    [
        (PLANE, FREQUENCY),
        (PLANE, FREQUENCY | {"CTYPE4": "STOKES", "WCSAXES": 4}),
        (PLANE, FREQUENCY | DISTORTION | {"A_2_0": 1e-9, "B_0_2": 1e-9}),
        (PLANE[None, None], FREQUENCY),
        (PLANE[None], {}),
    ],
)
def test_sky_positions_survive_axes_that_the_header_or_the_data_lack(values, cards):
    places = analyse(on_sky(values, **cards)).regions[["ra", "dec"]].to_numpy()
    assert places == pytest.approx(np.array([[10, 20]]))


@pytest.mark.parametrize("flag", ["mask", "strata"])
@pytest.mark.parametrize(
    "cards",
    [
        {"CRVAL1": 200.0},
        {"CRPIX1": 11.0},
        {"CDELT1": 0.01},
        {"CDELT2": 0.02},
        {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"},
        {"RADESYS": "FK4"},
    ],
)
def test_a_mask_of_another_part_of_the_sky_is_refused(flag, cards):
    with pytest.raises(InputError, match="another part of the sky"):
        analyse(on_sky(PLANE), **{flag: on_sky(np.ones(PLANE.shape), **cards)})


def test_a_mask_may_spell_the_same_grid_otherwise_or_have_no_place():
    ones = np.ones(PLANE.shape)
    for mask in (
        on_sky(ones, CDELT1=1.0, CDELT2=1.0, PC1_1=-0.01, PC2_2=0.01, RADESYS="FK5"),
        on_sky(ones[None], **FREQUENCY),
        fits.PrimaryHDU(ones),
    ):
        assert len(analyse(on_sky(PLANE), mask=mask).regions) == 1


def test_a_cube_needs_a_mask_of_the_same_channels_and_no_list_of_polarisations():
    cube, ones = on_sky(VOLUME, **FREQUENCY), np.ones(VOLUME.shape)
    assert len(analyse(cube, mask=on_sky(ones, **FREQUENCY)).regions) == 1
    with pytest.raises(InputError, match="differ in FREQ"):
        analyse(cube, mask=on_sky(ones, **FREQUENCY | {"CRPIX3": 3.0}))
    with pytest.raises(InputError, match="STOKES: a list of 16"):
        analyse(on_sky(VOLUME, CTYPE3="STOKES"))


def test_sheet_chooses_a_fits_image_by_name_or_number(tmp_path):
    units = [fits.PrimaryHDU(np.clip(PLANE, -2, 2)), fits.ImageHDU(PLANE, name="SNR")]
    fits.HDUList(units).writeto(path := tmp_path / "two.fits")
    assert analyse(path).regions.empty and "--sheet" in analyse(path).summary()
    for sheet in ("snr", "2"):
        result = analyse(path, sheet=sheet)
        assert len(result.regions) == 1 and "--sheet" not in result.summary()
    with pytest.raises(InputError, match="one of PRIMARY, SNR"):
        analyse(path, sheet="3")


@pytest.mark.parametrize("scale", [1e-30, 1e-12, 1e-7, 1e-4])
@pytest.mark.parametrize("constant", [False, True])
def test_a_background_of_tiny_values_is_background(scale, constant):
    padded = np.pad(PLANE.astype(float), 5)
    tiny = scale * (1 if constant else np.random.default_rng(0).normal(size=padded.shape))
    result = analyse(np.where(padded == 0, tiny, padded))
    assert PLANE.size - 3 <= len(result.sites) <= PLANE.size
    assert (result.labels == analyse(padded).labels).all()


@pytest.mark.parametrize("fill", [-9999, 1e20, -1, 5])
def test_a_background_of_one_value_is_background_and_is_warned_of_inside_a_mask(fill):
    padded = np.pad(PLANE.astype(float), 5, constant_values=fill)
    assert len(analyse(padded).sites) == PLANE.size
    assert f"mask is {fill:g}" in analyse(padded, mask=np.ones(padded.shape)).warnings[0]


def test_tiny_units_rounded_values_and_a_plateau_in_a_corner_are_no_background():
    cornered = PLANE.copy()
    cornered[:4] = 8
    rounded = np.floor(4 * PLANE) / 4 + 0.125
    for image, sigma in ((1e-12 * PLANE, 1e-12), (1e-12 * PLANE, 1), (cornered, 1), (rounded, 1)):
        assert len(analyse(image, sigma=sigma).sites) == PLANE.size


@pytest.mark.parametrize("header", [False, True])
def test_a_workbook_is_a_matrix(tmp_path, header):
    pd.DataFrame(PLANE).to_excel(tmp_path / "z.xlsx", header=header, index=header)
    assert np.array_equal(analyse(tmp_path / "z.xlsx").labels, analyse(PLANE).labels)
