import numpy as np
import pandas as pd
import pytest
from scipy import stats

from spatialfdr import InputError, find_peaks
from spatialfdr.commands.peaks.skew import without_skew
from tests.commands.peaks.cases import centres, gaussian_noise, peak_train, score_peaks
from tests.simulation import assert_mean_at_most, assert_rate_at_most

KNOWN = {"bandwidth": 3, "sigma": 1, "baseline": "zero"}
SIGNAL = peak_train(30) + gaussian_noise(np.random.default_rng(0))
RECORDING = gaussian_noise(np.random.default_rng(1), 2000)


def positions(data=SIGNAL, **options):
    return np.sort(find_peaks(data, **{"bandwidth": 3, "fwer": 0.01} | options).regions["position"])


def test_the_papers_simulation_keeps_both_error_rates_with_its_power():
    rng = np.random.default_rng(2)
    results = [find_peaks(peak_train(12) + gaussian_noise(rng), **KNOWN) for _ in range(120)]
    false, found = np.transpose([score_peaks(result) for result in results])
    assert_mean_at_most(false, 0.05)
    assert found.mean() == pytest.approx(0.80, abs=0.05)
    assert sum(bool(result.warnings) for result in results) <= 2
    false, found = np.transpose([score_peaks(result.at_level(fwer=0.05)) for result in results])
    assert_rate_at_most(false > 0, 0.05)
    assert found.mean() == pytest.approx(0.58, abs=0.05)


@pytest.mark.parametrize("source", ["formula", "recording", "data"])
def test_p_values_of_correlated_noise_are_uniform(source):
    rng = np.random.default_rng(3)
    noise, recording = (2 * gaussian_noise(rng, size, 2) for size in (30_000, 200_000))
    given = {"formula": {"sigma": 2, "noise_width": 2}, "recording": {"noise": recording}}
    p = find_peaks(noise, bandwidth=3, **given.get(source, {})).candidates["p_value"]
    assert stats.kstest(p, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("options", "drift", "power"),
    [
        ({}, 0, 0.85),
        ({"bandwidth": 3}, 40, 0.85),
        ({"width": 3, "template": "learn"}, 0, 0.85),
        ({"template": peak_train(1)[35:66]}, 0, 0.85),
        ({"bandwidth": 3, "null": "supremum", "fwer": 0.05}, 0, 0.7),
    ],
    ids=["automatic", "drift", "learned", "template", "supremum"],
)
def test_choices_made_on_the_data_keep_the_error_rate(options, drift, power):
    rng, slope = np.random.default_rng(4), np.linspace(0, drift, 1000)

    def analyse(amplitude):
        return find_peaks(peak_train(amplitude) + slope + gaussian_noise(rng), **options)

    assert_rate_at_most([len(analyse(0).regions) > 0 for _ in range(70)], 0.05)
    false, found = np.transpose([score_peaks(analyse(15)) for _ in range(25)])
    assert_mean_at_most(false, 0.05)
    assert found.mean() > power


def test_the_simulated_null_holds_in_very_skewed_noise_where_the_formula_warns():
    rng, simulated = np.random.default_rng(5), {"null": "simulated", "replicates": 39, "jobs": 1}

    def analyse(amplitude, **options):
        noise, recording = rng.exponential(size=1000), rng.exponential(size=5000)
        return find_peaks(peak_train(amplitude) + noise, bandwidth=3, noise=recording, **options)

    assert_rate_at_most([len(analyse(0, **simulated).regions) > 0 for _ in range(40)], 0.05)
    assert np.mean([score_peaks(analyse(20, **simulated))[1] for _ in range(5)]) > 0.85
    assert "Use --null simulated" in analyse(0).warnings[0]


@pytest.mark.parametrize("unit", [1, 0.37], ids=["counts", "rates"])
def test_the_error_rate_holds_in_counts_and_their_peaks_are_found(unit):
    rng = np.random.default_rng(8)
    alone = [find_peaks(unit * rng.poisson(4, 3000), bandwidth=2) for _ in range(100)]
    assert_rate_at_most([len(result.regions) > 0 for result in alone], 0.05)
    assert_rate_at_most([bool(result.warnings) for result in alone], 0.05)
    skews = [result.diagnostics["noise_skew"] for result in alone]
    assert np.mean(skews) == pytest.approx(0.5, abs=0.04)
    result = find_peaks(unit * rng.poisson(4 + peak_train(50, 3000)), bandwidth=3)
    assert score_peaks(result, 3000)[1] > 0.9


@pytest.mark.parametrize("mean", [0.7, 10.67])
def test_the_baseline_of_counts_does_not_jump_between_whole_numbers(mean):
    counts = np.random.default_rng(9).poisson(mean, 40_000)
    baseline = find_peaks(counts, bandwidth=20).sites["baseline"][2000:-2000]
    assert baseline.std() < 2 * np.sqrt(mean / 2000)


def test_the_cube_root_makes_gamma_noise_normal_and_keeps_the_order():
    z = np.linspace(-3, 5, 50)
    heights = stats.gamma.isf(stats.norm.sf(z), 25)
    assert without_skew(heights, 25, 25, 0.4) == pytest.approx(25 + 5 * z, abs=0.15)
    assert (np.diff(without_skew(np.linspace(-50, 50, 999), 0, 1, 1.5)) > 0).all()


def test_a_workbook_gives_the_same_peaks(tmp_path):
    pd.DataFrame({"signal": SIGNAL}).to_excel(tmp_path / "trace.xlsx", index=False)
    assert (positions(tmp_path / "trace.xlsx") == positions()).all()


def test_threads_do_not_change_simulated_p_values():
    options = {"bandwidth": 3, "noise": RECORDING, "null": "simulated", "replicates": 120}
    one, two = (find_peaks(SIGNAL, jobs=jobs, **options).candidates for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two)


@pytest.mark.parametrize("width", [2, 8])
def test_the_automatic_bandwidth_is_near_the_width_of_the_peaks(width):
    peaks = 6 / np.sqrt(width) * np.exp(-np.square((np.arange(20_000) % 400 - 200) / width) / 2)
    result = find_peaks(peaks + gaussian_noise(np.random.default_rng(6), 20_000))
    assert np.allclose(
        np.log2(result.diagnostics["bandwidth_in_samples"]), np.log2(width), atol=0.6
    )


def test_a_template_finds_spikes_with_troughs_that_a_gaussian_kernel_blurs_away():
    lag = np.arange(-12, 13)
    spike = 1.9 * np.cos(lag * np.pi / 3) * np.exp(-np.square(lag / 6) / 2)
    signal = np.tile(np.pad(spike, (38, 37)), 10) + gaussian_noise(np.random.default_rng(7))
    assert score_peaks(find_peaks(signal, template=spike, sigma=1))[1] >= 0.8
    assert score_peaks(find_peaks(signal, bandwidth=3, sigma=1))[1] <= 0.1


def test_peaks_are_placed_measured_and_labelled():
    given = SIGNAL.copy()
    result = find_peaks(given, fwer=0.01, bandwidth=3)
    regions = result.regions
    assert np.abs(np.sort(regions["position"]) - centres()).max() <= 2
    assert regions["height"].mean() == pytest.approx(30 * stats.norm.pdf(0, scale=18**0.5), 0.1)
    assert (result.labels[regions["position"]] == regions["region"]).all()
    assert not result.warnings and (given == SIGNAL).all()


def test_turning_over_scaling_and_shifting_change_no_position():
    assert (positions(-SIGNAL, direction="low") == positions()).all()
    assert (positions(1e-12 * SIGNAL + 1e-6) == positions()).all()


def test_a_clipped_peak_is_one_peak():
    assert np.abs(positions(np.minimum(SIGNAL + peak_train(200), 6)) - centres()).max() <= 2


def test_shuffled_rows_with_times_give_the_same_peaks_in_their_unit(tmp_path):
    table = pd.DataFrame({"time": np.arange(1000) / 100, "volts": SIGNAL})
    shuffled = table.sample(frac=1, random_state=0)
    shuffled.to_csv(tmp_path / "trace.csv", index=False)
    result = find_peaks(tmp_path / "trace.csv", bandwidth=0.03, fwer=0.01)
    assert np.allclose(np.sort(result.regions["position"]), positions() / 100)
    assert (
        result.labels == find_peaks(SIGNAL, bandwidth=3, fwer=0.01).labels[shuffled.index]
    ).all()


def test_dates_are_positions_and_lengths_take_days():
    dates = pd.date_range("2020-01-01", periods=1000, freq="12h")
    found = positions(pd.DataFrame({"date": dates, "level": SIGNAL}), bandwidth="1.5days")
    assert (found == dates[positions()]).all()


def test_missing_samples_are_counted_and_a_long_gap_splits_the_signal():
    holed = SIGNAL.copy()
    holed[[151, 152]], holed[490:510] = (np.nan, -np.inf), np.nan
    result = find_peaks(holed, bandwidth=3, fwer=0.01)
    assert sum(result.diagnostics["dropped"].values()) == 22 and "2 parts" in result.summary()
    assert score_peaks(result) == (0, 1) and not result.labels[~np.isfinite(holed)].any()


@pytest.mark.parametrize("signal", [np.ones(100), np.arange(100.0)], ids=["constant", "ramp"])
def test_a_signal_without_maxima_gives_an_empty_table(signal):
    regions = find_peaks(signal).regions
    assert regions.empty and list(regions) == list(find_peaks(SIGNAL).regions)


@pytest.mark.parametrize(
    ("data", "options", "warning"),
    [
        (SIGNAL, {"bandwidth": 0.5}, "below the sample spacing"),
        (SIGNAL, {"sigma": 0.2}, "times as much as --sigma says"),
        (SIGNAL, {"noise": RECORDING / 2}, "times as much as --noise says"),
        (RECORDING - peak_train(30, 2000) * (np.arange(2000) < 500), {}, "Pointing the other way"),
        (RECORDING, {"template": "learn"}, "too few strong peaks"),
        (SIGNAL, {"noise": RECORDING[:400], "null": "simulated", "replicates": 20}, "shorter"),
        (np.random.default_rng(0).standard_t(3, 3000), {}, "heavy tails"),
        (np.random.default_rng(0).poisson(1, 3000), {}, "skewed"),
        (RECORDING * (1 + (np.arange(2000) > 1500)), {}, "In one part of the signal"),
        (pd.DataFrame({"t": np.arange(1000) ** 1.5, "y": SIGNAL}), {}, "unevenly spaced"),
    ],
)
def test_doubts_are_warned_of(data, options, warning):
    assert warning in " ".join(find_peaks(data, **options).warnings)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (SIGNAL, {"fdr": 5}, "use 0.05"),
        (SIGNAL, {"bandwidth": 3, "width": 3}, "conflict"),
        (SIGNAL, {"noise": RECORDING, "sigma": 1}, "conflict"),
        (SIGNAL, {"null": "simulated"}, "Add --noise"),
        (SIGNAL, {"replicates": 99}, "belongs to --null simulated"),
        (SIGNAL, {"bandwidth": 400}, "smaller one"),
        (SIGNAL, {"bandwidth": "3kb"}, "does not fit"),
        (SIGNAL, {"baseline": 2}, "many peak widths"),
        (SIGNAL, {"template": [-1, -2, -1]}, "no value above 0"),
        (SIGNAL, {"template": [1, np.nan, 1]}, "Complete the template"),
        (SIGNAL, {"noise": np.ones(500)}, "constant"),
        (SIGNAL, {"noise": RECORDING[:100], "bandwidth": 3}, "needs 150"),
        (np.append(SIGNAL, 1e300), {}, "too large"),
        (SIGNAL[:10], {}, "at least 20"),
        (peak_train(9), {}, "Give --sigma"),
        (pd.DataFrame({"t": np.arange(1000) // 2, "y": SIGNAL}), {}, "is repeated"),
        (pd.DataFrame({"a": SIGNAL, "b": SIGNAL}), {}, "--value"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        find_peaks(data, **options)


def test_a_row_that_does_not_parse_is_named(tmp_path):
    (tmp_path / "trace.csv").write_text("signal\n" + "1.5\n" * 30 + "1.2.3\n")
    with pytest.raises(InputError, match=r"trace.csv, line 32.*1\.2\.3"):
        find_peaks(tmp_path / "trace.csv")


def test_the_exported_template_can_be_given_again(tmp_path):
    result = find_peaks(-SIGNAL, direction="low", bandwidth=3, baseline="constant")
    result.write(tmp_path / "out")
    maxima = pd.read_csv(tmp_path / "out" / "maxima.tsv", sep="\t")
    template = tmp_path / "out" / "template.tsv"
    again = find_peaks(-SIGNAL, direction="low", template=template, baseline="constant").candidates
    assert len(maxima) == result.diagnostics["local_maxima"]
    assert np.allclose(maxima["p_value"], again.sort_values("position")["p_value"])
