import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError
from spatialfdr.commands.dmr.adapter.sample_sheet import read_design, read_sheet
from spatialfdr.tables.reader import Reader

SHEET = pd.DataFrame(
    {
        "sample": list("abcdefgh"),
        "status": ["case", "control"] * 4,
        "age": [31, 45, 52, 38, 60, 47, 29, 55],
        "plate": ["p1", "p2"] * 4,
        "pair": [1, 1, 2, 2, 3, 3, 4, 4],
        "tissue": list("xxxyyyzz"),
    }
)


def design(sheet=SHEET, **given):
    reader = Reader()
    given = dict.fromkeys(["group", "contrast", "covariates", "block"]) | given
    return read_design(read_sheet(reader, sheet), "sample", reader.audit, **given), reader.audit


def test_the_control_is_the_reference_unless_a_contrast_says_otherwise():
    assert design()[0].name == "case vs control"
    assert design(contrast="control,case")[0].trait.tolist() == [0, 1] * 4
    assert design(SHEET.assign(status=[10, 2] * 4))[0].name == "10 vs 2"


def test_a_contrast_picks_two_of_several_groups():
    assert design(group="tissue", contrast=["z", "x"])[0].samples == list("abcgh")


def test_numbers_are_a_continuous_trait_and_text_covariates_are_factors():
    found, _ = design(group="age", covariates="tissue, status")
    assert found.groups is None
    assert found.covariates.shape == (8, 3)


def test_a_sample_without_a_covariate_is_named_and_left_out():
    found, audit = design(SHEET.assign(age=SHEET["age"].mask(SHEET.index == 2)), covariates="age")
    assert "c" not in found.samples
    assert "'age': 'c'" in audit.warnings[0]


def test_blocks_are_whole_when_the_trait_is_constant_within_them():
    assert not design(block="pair")[0].whole_blocks
    assert design(SHEET.assign(status=np.repeat(["u", "v"], 4)), block="pair")[0].whole_blocks


def test_an_illumina_sheet_starts_after_its_preamble(tmp_path):
    path = tmp_path / "sheet.csv"
    path.write_text("[Header],,,,,\nDate,2020,,,,\n[Data],,,,,\n" + SHEET.to_csv(index=False))
    assert design(path)[0].samples == list("abcdefgh")


@pytest.mark.parametrize(
    ("change", "given", "message"),
    [
        ({}, {"covariates": "age,plate"}, "confounded: 'status' follows from 'plate', so"),
        ({}, {"block": "plate"}, "'status' is confounded with 'plate'"),
        (
            {"months": SHEET["age"] * 12},
            {"covariates": "age,months"},
            "'months' follows from 'age'",
        ),
        ({"sex": list("ffffmmmm")}, {"covariates": "sex", "block": "pair"}, "'sex' .* 'pair'"),
        ({"lab": "x"}, {"covariates": "lab"}, "'lab' is the same for all"),
        ({}, {"covariates": "sample"}, "needs at least 10 samples"),
        ({"status": ["u"] + ["v"] * 7}, {}, "Group 'u' .* only the sample 'a'"),
        ({"status": ["Case", "control"] + ["case", "control"] * 3}, {}, "spell them alike"),
        ({"status": "u"}, {}, "has only 'u'"),
        ({}, {"group": "tissue"}, "3 groups: 'x', 'y', 'z'.*--contrast"),
        ({}, {"contrast": "case,healthy"}, "'case', 'control'"),
        ({}, {"covariates": "bmi"}, "no column 'bmi'"),
        ({"sample": list("aacdefgh")}, {}, "lists 'a' more than once"),
        ({"age": [*"1234567", "old"]}, {"covariates": "age"}, "row 8: 'old'"),
        ({"age": [*range(7), 1e300]}, {"covariates": "age"}, "row 8: .* too large"),
    ],
)
def test_unusable_designs_name_the_cause(change, given, message):
    with pytest.raises(InputError, match=message):
        design(SHEET.assign(**change), **given)


@pytest.mark.parametrize(
    ("name", "values", "columns"),
    [
        ("glass", [203220070011, 203220070058, 203220070102], 2),
        ("Sample_Plate", [1, 2, 3], 2),
        ("batch", [7, 8, 12], 2),
        ("clinic_id", [7, 8, 12], 2),
        ("glass", [9296930098, 203220070058, 203220070102], 2),
        ("Slide", ["203,220,070,011", "203,220,070,058", "203,220,070,102"], 2),
        ("scanned", [20200101, 20200315, 20210101], 2),
        ("batch2", [1, 2, 3], 2),
        ("days_on_plate", [3, 5, 9], 1),
        ("age_donor", [30, 40, 55], 1),
        ("years", [30, 40, 55], 1),
        ("reads", [9_000_000, 23_000_000, 31_000_000], 1),
    ],
)
def test_numbers_that_name_things_are_categories(name, values, columns):
    sheet = SHEET.assign(**{name: np.repeat(values, [3, 3, 2])})
    assert design(sheet, covariates=name)[0].covariates.shape == (8, columns)


def test_labels_that_differ_in_capitals_are_warned_of_unless_they_are_genotypes():
    assert "'F', 'f'" in design(SHEET.assign(sex=list("FFfFMMMM")), covariates="sex")[1].warnings[0]
    genotypes = SHEET.assign(locus=np.repeat(["AA", "Aa", "aa"], [3, 3, 2]))
    assert not design(genotypes, covariates="locus")[1].warnings
