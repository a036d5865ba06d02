import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError
from spatialfdr.commands.dmr.adapter.contexts import Chosen
from spatialfdr.commands.dmr.adapter.cpgs import Placing
from spatialfdr.commands.dmr.adapter.read import Given, read_study
from spatialfdr.tables.reader import Reader
from tests.commands.dmr.cases import beta_table, sheet_of

BETA = np.random.default_rng(0).uniform(0.02, 0.98, (30, 4)).round(3)
TABLE, SHEET = beta_table(np.arange(30) * 50 + 101, BETA.copy()), sheet_of([0, 0, 1, 1])
NAMES = SHEET["sample"].tolist()


def read(table, sheet=SHEET, scale=None, min_coverage=None, **placing):
    reader = Reader()
    study = read_study(
        reader,
        table,
        sheet,
        Placing(**placing),
        Given(scale=scale, chosen=Chosen(min_coverage=min_coverage)),
    )
    return study.methylation, reader.audit


def with_cell(row, column, value):
    table = TABLE.astype({column: object})
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize("values", [BETA, BETA * 100, np.log2(BETA / (1 - BETA))])
def test_betas_percentages_and_m_values_are_the_same_data(values):
    np.testing.assert_allclose(read(beta_table(TABLE["pos"], values))[0].shares, BETA, atol=1e-6)


def test_samples_are_matched_by_name_in_any_order():
    found, _ = read(TABLE[TABLE.columns[::-1]], SHEET.iloc[[2, 0, 3, 1]])
    np.testing.assert_allclose(found.shares, BETA, atol=1e-6)


def test_names_that_r_changed_and_a_sheet_with_several_identifiers():
    chips = [f"2001-R0{j}" for j in range(4)]
    table = TABLE.rename(columns={f"s00{j}": f"X2001.R0{j}" for j in range(4)})
    np.testing.assert_allclose(read(table, SHEET.assign(chip=chips))[0].shares, BETA, atol=1e-6)


def test_a_column_that_the_sheet_lacks_is_named():
    assert "'extra'" in read(TABLE.assign(extra=0.5))[1].warnings[0]


@pytest.mark.parametrize("style", [("{}.M", "{}.cov"), ("meth_{}", "unmeth_{}")])
def test_counts_are_paired_by_name_and_repeats_are_summed(style):
    table = pd.DataFrame({"chr": "1", "pos": [10, 20, 10]})
    for name in NAMES:
        table[style[0].format(name)] = [1, 0, 5]
        table[style[1].format(name)] = [4, 3, 6] if "cov" in style[1] else [3, 3, 1]
    found, audit = read(table)
    np.testing.assert_allclose(found.shares[:, 0], [0.6, 0])
    assert found.coverage[:, 0].tolist() == [10, 3]
    assert found.row_site.tolist() == [0, 1, 0]
    assert any("summed" in note for note in audit.notes)


def test_repeated_probes_are_averaged_into_one_site():
    found, _ = read(with_cell(1, "pos", 101))
    np.testing.assert_allclose(found.shares[0], BETA[:2].mean(axis=0), atol=1e-6)
    assert len(found.shares) == 29


def test_missing_values_stay_missing_and_sparse_rows_are_counted(tmp_path):
    table = TABLE.copy()
    table.loc[0, "s000"], table.loc[1, NAMES[:2]], table.loc[2, "s001"] = np.nan, np.nan, -np.inf
    table.to_csv(tmp_path / "b.csv", index=False, na_rep="NA")
    for source in (table, tmp_path / "b.csv"):
        found, audit = read(source)
        assert np.argwhere(np.isnan(found.shares)).tolist() == [[0, 0], [1, 1]]
        assert audit.dropped == {"values in fewer than 3 of 4 samples": 1}
        assert found.row_site[:3].tolist() == [0, -1, 1]


def test_positions_in_scientific_notation_and_a_region():
    found, audit = read(with_cell(0, "pos", "6e+05"), region="1:500,000-600,000")
    assert found.places.probes.end.tolist() == [600_000]
    assert audit.dropped == {"outside 1:500,000-600,000": 29}


def counts(hits, reads):
    columns = {f"{name}.{kind}": v for name in NAMES for kind, v in (("M", hits), ("cov", reads))}
    return TABLE[["chrom", "pos"]].assign(**columns)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.rename(columns={"s002": "t2"}), "no column for 's002'.*'t2'"),
        (with_cell(4, "s001", 1.2), "row 5: '1.2' in column 's001' is outside 0 to 1"),
        (with_cell(4, "s001", -99), "row 5: '-99'"),
        (with_cell(4, "s001", "high"), "row 5: 'high'"),
        (beta_table(TABLE["pos"], BETA * 5), "percentages or M-values.*--scale"),
        (TABLE.assign(s003=np.nan), "no values for 's003'"),
        (TABLE.drop(columns=["chrom", "pos"]), "--manifest"),
        (counts(7, 5), "more than the coverage"),
        (counts(0.4, 5), "is not a count"),
    ],
)
def test_bad_tables_name_the_cause(table, message):
    with pytest.raises(InputError, match=message):
        read(table)


def test_scale_settles_an_ambiguous_table():
    found, _ = read(beta_table(TABLE["pos"], BETA * 5), scale="percent")
    np.testing.assert_allclose(found.shares, BETA / 20, atol=1e-6)


@pytest.fixture
def manifest(tmp_path):
    lines = ["Illumina, Inc.,,,", "[Heading],,,,", "Loci Count ,4,,,", "[Assay],,,,"]
    lines += ["IlmnID,Name,CHR,MAPINFO,Relation", "cg1_TC21,cg1,chr2,500,Island"]
    lines += ["cg1_TC22,cg1,chr2,500,Island", "cg2_BC11,cg2,chr1,900,", "cg3_BC11,cg3,chr0,0,"]
    path = tmp_path / "manifest.csv"
    path.write_text("\n".join([*lines, "[Controls],,,,", "2763,STAINING,Red,DNP,,"]))
    return path


def test_a_manifest_places_probes_with_or_without_their_suffix(manifest):
    table = TABLE[NAMES].head(5).set_axis(["cg1_TC21", "cg1_TC22", "cg2", "cg3", "rs7"])
    found, audit = read(table, manifest=manifest, strata="relation")
    assert found.places.probes.frame().to_numpy().tolist() == [
        ["chr1", 899, 900],
        ["chr2", 499, 500],
    ]
    assert list(found.places.labels) == ["(blank)", "Island"]
    assert found.row_site.tolist() == [1, 1, 0, -1, -1]
    assert audit.dropped == {"probe not in manifest.csv": 1, "no position in manifest.csv": 1}


def test_the_wrong_manifest_shows_both_sets_of_names(manifest):
    with pytest.raises(InputError, match="'x0'.*'cg1_TC21'"):
        read(TABLE[NAMES].rename(index="x{}".format), manifest=manifest)


def test_values_from_too_few_reads_are_missing():
    table = counts(2, 10)
    table.loc[0, "s001.cov"], table.loc[1, ["s001.cov", "s002.cov"]] = 4, 4
    found, audit = read(table, min_coverage=5)
    assert np.argwhere(np.isnan(found.shares)).tolist() == [[0, 1]]
    assert found.coverage[0].tolist() == [10, 0, 10, 10]
    assert audit.dropped == {"values in fewer than 3 of 4 samples": 1}
    with pytest.raises(InputError, match="--min-coverage needs read counts"):
        read(TABLE, min_coverage=5)


def test_a_united_table_of_methylkit_has_numbered_samples_and_two_strands():
    table = pd.DataFrame({"chr": "1", "start": [10, 11, 12, 40], "strand": list("-+-+")})
    table.insert(2, "end", table["start"])
    for j in range(1, 5):
        table[[f"coverage{j}", f"numCs{j}", f"numTs{j}"]] = [[10, j, 10 - j]] * 4
    found, audit = read(table, SHEET.assign(sample=[4, 3, 2, 1]))
    assert found.places.probes.start.tolist() == [9, 10, 39]
    assert found.coverage[:, 0].tolist() == [10, 20, 10]
    np.testing.assert_allclose(found.shares[1], [0.1, 0.2, 0.3, 0.4])
    assert not audit.warnings
    with pytest.raises(InputError, match="methylKit numbers its samples"):
        read(table)


def test_a_table_keeps_its_contexts_apart():
    found, audit = read(counts(2, 10).assign(context=["CG", "CHH", "CHG"] * 10))
    assert len(found.shares) == 10
    assert audit.dropped == {"not in the context CG (see --context)": 20}


@pytest.mark.parametrize(
    "columns",
    [
        {"Sentrix_ID": 203220070011, "Sentrix_Position": [f"R0{j}C01" for j in range(4)]},
        {"Slide": "203220070011", "Array": [f"R0{j}C01" for j in range(4)]},
        {"Basename": [f"idats/203220070011/203220070011_R0{j}C01" for j in range(4)]},
    ],
)
@pytest.mark.parametrize("prefix", ["", "X"])
def test_an_illumina_sheet_names_columns_by_slide_and_position(columns, prefix):
    names = {name: f"{prefix}203220070011_R0{j}C01" for j, name in enumerate(NAMES)}
    found, _ = read(TABLE.rename(columns=names), SHEET.assign(**columns))
    np.testing.assert_allclose(found.shares, BETA, atol=1e-6)


@pytest.mark.parametrize("names", [NAMES, [f"GSM{j}" for j in range(4)]])
def test_a_series_matrix_is_matched_by_accession_or_title(tmp_path, manifest, names):
    rows = [["!Series_title", "A study, of things"], [], ["!Sample_title", *NAMES]]
    rows += [["!Sample_geo_accession", *(f"GSM{j}" for j in range(4))]]
    rows += [["!series_matrix_table_begin"], ["ID_REF", *(f"GSM{j}" for j in range(4))]]
    lines = ["\t".join(cell if "!" in cell else f'"{cell}"' for cell in row) for row in rows]
    lines += ['"cg1"\t0.1\t0.2\t0.3\t0.4', '"cg2"\t0.5\tnull\t0.7\t0.8', "!series_matrix_table_end"]
    (tmp_path / "series.txt").write_text("\n".join(lines) + "\n")
    found, _ = read(tmp_path / "series.txt", SHEET.assign(sample=names), manifest=manifest)
    np.testing.assert_allclose(found.shares, [[0.5, np.nan, 0.7, 0.8], [0.1, 0.2, 0.3, 0.4]])


def test_two_columns_that_both_number_the_samples_are_refused():
    counts = {f"{kind}{j}": [j, 5] for j in range(1, 5) for kind in ("numCs", "numTs")}
    table = pd.DataFrame({"chr": "chr1", "pos": [10, 50]} | counts)
    sheet = SHEET.assign(number=[1, 2, 3, 4])
    assert any("by the sheet's 'number'" in note for note in read(table, sheet)[1].notes)
    with pytest.raises(InputError, match="'number', 'extracted' .* different orders"):
        read(table, sheet.assign(extracted=[2, 1, 4, 3]))


def test_a_series_matrix_without_values_says_where_they_are(tmp_path):
    lines = ['!Series_title\t"A"', '!Sample_data_row_count\t"0"\t"0"', "!series_matrix_table_begin"]
    (tmp_path / "a.txt").write_text("\n".join([*lines, '"ID_REF"\t"GSM1"\t"GSM2"\n']))
    with pytest.raises(InputError, match="supplementary files"):
        read(tmp_path / "a.txt", SHEET)
