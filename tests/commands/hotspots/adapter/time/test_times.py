from datetime import date, timedelta

import pandas as pd
import pytest

from spatialfdr import InputError


def in_weeks(daily, first, spelling):
    """The 14 days as 14 weeks from the Monday `first`. MMWR's agree with ISO's in 2020 and 2021."""
    weeks = [(first + timedelta(weeks=n)).isocalendar() for n in range(14)] * 12
    columns = {
        name: [form.format(y=y, w=w) for y, w, _ in weeks] for name, form in spelling.items()
    }
    return daily.drop(columns="date").assign(**columns).to_csv(index=False)


@pytest.mark.parametrize(
    ("spelling", "start"),
    [
        ({"week": "{y}{w:02}"}, "2020-11-08"),
        ({"when": "{y}-{w:02}"}, "2020-11-08"),
        ({"when": "{y}-W{w:02}"}, "2020-11-09"),
        ({"iso_week": "{y}{w:02}"}, "2020-11-09"),
        ({"week": "{w}", "year": "{y}"}, "2020-11-08"),
        ({"MMWR Week": "{w}", "MMWR Year": "{y}"}, "2020-11-08"),
        ({"week": "Week {w}, {y}"}, "2020-11-08"),
    ],
)
def test_weeks_across_a_new_year(read, daily, same, spelling, start):
    areas, said = read(in_weeks(daily, date(2020, 11, 9), spelling), time=next(iter(spelling)))
    same(areas, daily)
    assert areas.periods.labels()[0][0] == start and "WARNING" not in said


def test_week_53_tells_the_calendar(read, daily, same):
    text = in_weeks(daily, date(2015, 11, 9), {"week": "{y}{w:02}"})
    areas, said = read(text, time="week")
    same(areas, daily)
    assert "ISO weeks" in said and len(read(text, time="week", period=2)[0].periods) == 7
    with pytest.raises(InputError, match="line 9: '201553' in column 'mmwr_week' is not a week"):
        read(text.replace("week", "mmwr_week"), time="mmwr_week")


@pytest.mark.parametrize("form", ["%m", "%b"])
def test_months_beside_their_years(read, daily, same, form):
    months = pd.date_range("2020-06-01", periods=14, freq="MS")
    table = daily.assign(month=[*months.strftime(form)] * 12, year=[*months.year] * 12)
    areas, _ = read(table.drop(columns="date"), time="month")
    same(areas, daily)
    assert areas.periods.labels()[0][-1] == "2021-07"


@pytest.mark.parametrize(
    "headers",
    [
        pd.date_range("2024-01-05", periods=14).strftime("%m/%d/%y"),
        pd.date_range("2024-01-05", periods=14).strftime("X%Y.%m.%d"),
        [f"2024-W{week:02}" for week in range(1, 15)],
        [f"week {week}" for week in range(1, 15)],
        range(2005, 2019),
    ],
)
def test_a_column_per_date(read, daily, same, headers):
    wide = daily.pivot(index=["zip", "population"], columns="date", values="cases")
    wide = wide.set_axis(list(headers), axis=1)
    areas, _ = read(wide.assign(Total=wide.sum(axis=1)).to_csv())
    same(areas, daily)
    assert areas.row_site.tolist() == list(range(12))
    people = wide.index.to_frame(index=False)
    same(
        read(wide.cumsum(axis=1).droplevel(1).to_csv(), population=people, cumulative=True)[0],
        daily,
    )


def test_days_in_three_columns_and_years_that_span_two(read, daily, same):
    days = pd.to_datetime(daily.pop("date")).dt
    same(read(daily.assign(year=days.year, month=days.month, day=days.day), time="day")[0], daily)
    areas, _ = read(daily.assign(season=[f"20{d:02}-{d + 1:02}" for d in days.day]), time="season")
    same(areas, daily)
    assert areas.periods.labels()[0][0] == "2005"
