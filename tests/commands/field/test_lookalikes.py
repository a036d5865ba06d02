"""Images and masks that are not quite what their format suggests."""

import nibabel
import numpy as np
import pytest
from astropy.io import fits

from spatialfdr import InputError
from spatialfdr.commands.field.adapter.read import read_statistic_map
from spatialfdr.tables.reader import Reader

NOISE = np.random.default_rng(0).normal(size=(8, 12, 12))


def warnings_of(source, mask=None):
    reader = Reader()
    read_statistic_map(reader, source, mask, None, None, 1.0)
    return " ".join(reader.audit.warnings)


@pytest.mark.parametrize("shape", [(10242, 1, 1), (27307, 1, 6)])
def test_a_surface_saved_as_a_volume_is_refused(shape):
    with pytest.raises(InputError, match="surface"):
        warnings_of(nibabel.Nifti1Image(np.ones(shape, "f4"), np.eye(4)))


@pytest.mark.parametrize(("outside", "inside", "warned"), [(0.01, 0.9, 1), (0, 0.9, 0), (1, 7, 0)])
def test_a_mask_of_probabilities_is_warned_of(outside, inside, warned):
    mask = np.full(NOISE.shape, outside, float)
    mask[2:6] = inside
    assert ("below 0.5" in warnings_of(NOISE, mask)) == warned


@pytest.mark.parametrize(("axis", "warned"), [("UTC", True), ("TIME", True), ("FREQ", False)])
def test_an_axis_of_time_is_warned_of(axis, warned):
    image = fits.PrimaryHDU(NOISE, fits.Header({"CTYPE3": axis}))
    assert ("is time" in warnings_of(image)) == warned
