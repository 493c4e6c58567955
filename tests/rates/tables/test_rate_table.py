"""The files are written here, in each registry's layout, from one small table of known cells."""

import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest

import riskset as rs

AGES = {"0": 0, "1-4": 1, "5-9": 5, "10-14": 10, "15+": 15}
YEARS = [2000, 2001, 2002, 2003]
TRUTH = pd.MultiIndex.from_product(
    [["Female", "Male"], AGES, YEARS], names=["sex", "age", "period"]
).to_frame(index=False)
TRUTH["cases"] = np.random.default_rng(1).integers(10, 2000, len(TRUTH))
TRUTH["years"] = np.random.default_rng(2).integers(10_000, 90_000, len(TRUTH)).astype(float)
MEN = TRUTH[TRUTH["sex"] == "Male"].drop(columns="sex")


def assert_cells(table, expected=TRUTH):
    found = table.drop(columns=["age_start", *table.filter(like="cases_")]).astype({"age": str})
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True), check_dtype=False)


def summed(table, *keys):
    return table.groupby(list(keys), as_index=False, sort=False)[["cases", "years"]].sum()


def grid(column, rows="age", columns="period"):
    return MEN.pivot_table(column, rows, columns, "sum", margins=True, margins_name="Total")


def hmd(folder, title, column, table=TRUTH):
    wide = table.pivot(index=["period", "age"], columns="sex", values=column)
    lines = [f"Utopia, {title}, \tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)", ""]
    lines.append("  Year          Age             Female            Male           Total")
    for (year, age), (women, men) in wide.iterrows():
        cells = "".join(f"{n:16.2f}" for n in (women, men, women + men)).replace("nan", "  .")
        lines.append(f"  {year!s:<10}{age:^9}{cells}")
    path = folder / f"{title.split()[0]}.txt"
    path.write_text("\n".join(lines) + "\n")
    return path


def wonder(folder, table=TRUTH):
    spelt = {"0": "< 1 year"} | {age: f"{age} years" for age in list(AGES)[1:]}
    names = ["Notes", "Year", "Year Code", "Five-Year Age Groups", "Five-Year Age Groups Code"]
    lines = ["\t".join(f'"{name}"' for name in [*names, "Gender", "Gender Code"])]
    lines[0] += "\tDeaths\tPopulation\tCrude Rate"
    for year, rows in table.groupby("period"):
        for age, cells in rows.groupby("age", sort=False):
            start = f'\t"{year}"\t"{year}"\t"{spelt[age]}"\t"{age.replace("0", "1", age == "0")}"'
            for sex, n, people in cells[["sex", "cases", "years"]].to_numpy():
                rate = "Unreliable" if n < 20 else f"{1e5 * n / people:.1f}"
                count, rate = ("Suppressed", "Suppressed") if n < 10 else (n, rate)
                lines.append(f'{start}\t"{sex}"\t"{sex[0]}"\t{count}\t{people:.0f}\t{rate}')
            lines.append(f'"Total"{start}\t\t\t{cells.cases.sum()}\t{cells.years.sum():.0f}\t1.0')
        unknown = '"Not Stated"\t"NS"\t"Male"\t"M"\t0\tNot Applicable\tNot Applicable'
        lines.append(f'\t"{year}"\t"{year}"\t{unknown}')
        lines.append(f'"Total"\t"{year}"\t"{year}"\t\t\t\t\t{rows.cases.sum()}\t500000\t1.0')
    lines.append(f'"Total"\t\t\t\t\t\t\t{table.cases.sum()}\t2000000\t1.0')
    lines += ['"---"', '"Dataset: Invented, 2000-2003"', '"---"', "Caveats:", '"1. None is real."']
    path = folder / "wonder.txt"
    path.write_text("\r\n".join(lines))
    return path


def gbd():
    spelt = {"0": "<1 year", "1-4": "1 to 4", "15+": "15 plus"}
    parts = [TRUTH.assign(age=TRUTH["age"].map(lambda age: spelt.get(age, f"{age} years")))]
    for label, inside in {"5-14 years": ["5-9", "10-14"], "All ages": list(AGES)}.items():
        parts.append(summed(TRUTH[TRUTH["age"].isin(inside)], "sex", "period").assign(age=label))
    cells = pd.concat(parts)
    cells = pd.concat([cells, summed(cells, "age", "period").assign(sex="Both")])
    number = cells.assign(metric_id=1, metric_name="Number", val=cells["cases"] + 0.2)
    rate = number.assign(metric_id=3, metric_name="Rate", val=1e5 * number["val"] / cells["years"])
    standardised = rate.query("age == 'All ages'").assign(age="Age-standardized")
    percent = number.assign(metric_id=2, metric_name="Percent", val=0.01)
    rows = pd.concat([rate, number, percent, standardised]).drop(columns=["cases", "years"])
    rows = rows.rename(columns={"sex": "sex_name", "age": "age_name", "period": "year"})
    codes = {f"{n}_id": pd.factorize(rows[f"{n}_name"])[0] for n in ("sex", "age")}
    rows = rows.assign(measure_name="Deaths", location_name="Utopia", cause_name="Gout", **codes)
    return rows.assign(upper=rows["val"] * 1.2, lower=rows["val"] * 0.8).reset_index(drop=True)


def test_a_long_table_with_totals_and_its_own_result():
    both = summed(TRUTH, "age", "period").assign(sex="Persons")
    every_age = summed(TRUTH, "sex", "period").assign(age="All ages")
    given = pd.concat([both, TRUTH.replace({"Male": "M", "Female": "F"}), every_age])
    given = given.sample(frac=1, random_state=1)
    before = given.copy()
    table = rs.rate_table(given)
    assert_cells(table)
    assert table["age_start"].unique().tolist() == list(AGES.values())
    pd.testing.assert_frame_equal(given, before)
    pd.testing.assert_frame_equal(rs.rate_table(table), table)
    assert_cells(rs.rate_table(pl.DataFrame(given.to_dict("list"))))
    assert_cells(
        rs.rate_table(given, where={"sex": "Persons"}),
        both[TRUTH.columns].replace("Persons", "Both"),
    )


@pytest.mark.parametrize("turn", [lambda t: t, lambda t: t.T, lambda t: t.rename_axis(None)])
def test_grids_with_margins(turn, tmp_path):
    assert_cells(rs.rate_table(turn(grid("cases")), grid("years")), MEN)
    turn(grid("cases")).to_csv(tmp_path / "cases.csv", sep=";")
    grid("years").to_excel(tmp_path / "people.xlsx")
    assert_cells(rs.rate_table(tmp_path / "cases.csv", tmp_path / "people.xlsx"), MEN)


def test_one_grid_with_rows_of_cases_and_of_people():
    rows = {"Cases": grid("cases"), "Person-years": grid("years"), "Rate": grid("cases") / 7}
    assert_cells(rs.rate_table(pd.concat(rows, names=["what"])), MEN)


def test_the_human_mortality_database(tmp_path):
    shared_out = TRUTH.assign(cases=TRUTH["cases"] + 0.31)
    deaths = hmd(tmp_path, "Deaths (period 5x1)", "cases", shared_out)
    exposures = hmd(tmp_path, "Exposure to risk (period 5x1)", "years")
    assert_cells(rs.rate_table(deaths, exposures, round_counts=True))
    with pytest.raises(rs.DataError, match="round_counts=True"):
        rs.rate_table(deaths, exposures)
    with pytest.raises(rs.DataError, match="cannot be the counts"):
        rs.rate_table(exposures, deaths, round_counts=True)
    rates = hmd(tmp_path, "Death rates (period 5x1)", "cases", TRUTH.assign(cases=0.02))
    with pytest.raises(rs.DataError, match="holds Death rates"):
        rs.rate_table(rates, exposures, round_counts=True)
    with pytest.raises(rs.DataError, match="rounding would move 100%"):
        rs.rate_table(rs.read_table(rates), exposures, round_counts=True)


def test_its_five_year_periods_and_its_dots(tmp_path):
    spelt = {2000: "1921-1924", 2001: "1925-1929", 2002: "1930-1934", 2003: "1935-1937"}
    table = TRUTH.assign(
        period=TRUTH["period"].map(spelt), cases=TRUTH["cases"].mask(TRUTH.index == 1)
    )
    files = [
        hmd(tmp_path, "Deaths (period 5x5)", "cases", table),
        hmd(tmp_path, "Exposure to risk (period 5x5)", "years", table),
    ]
    with pytest.warns(rs.DataWarning, match="missing in 1 cell of 40"):
        assert_cells(
            rs.rate_table(*files), table.assign(period=table["period"].str[:4].astype(int))
        )
    assert rs.rate_table(*files, periods=(1930, 1935))["period"].unique().tolist() == [1930]


def test_its_populations_become_person_years_within_one_territory(tmp_path):
    sizes = {"2000": 1e4, "2001": 2e4, "2002-": 3e4, "2002+": 7e4, "2003": 8e4, "2004": 9e4}
    first = TRUTH[TRUTH["period"] == 2000]
    people = pd.concat(first.assign(period=year, years=n) for year, n in sizes.items())
    file = hmd(tmp_path, "Population size (abridged)", "years", people)
    expected = TRUTH.assign(years=np.resize([1.5e4, 2.5e4, 7.5e4, 8.5e4], len(TRUTH)))
    for population in (file, rs.read_table(file)):
        assert_cells(rs.rate_table(TRUTH.drop(columns="years"), population), expected)


def test_cdc_wonder(tmp_path):
    assert_cells(rs.rate_table(wonder(tmp_path)))
    assert_cells(
        rs.rate_table(wonder(tmp_path), where={"sex": "Male"}), TRUTH.query("sex == 'Male'")
    )


def test_its_totals_are_refused_by_a_fit_that_is_given_them(tmp_path):
    raw = rs.read_table(wonder(tmp_path), keep_totals=True)
    raw = raw.rename(columns={"Five-Year Age Groups": "age"})
    raw = raw.dropna(subset="age").query("age != 'Not Stated'").astype({"Population": float})
    with pytest.raises(rs.DataError, match="twice: 'Notes' has the total 'Total'"):
        rs.apc(raw, cases="Deaths", exposure="Population", period="Year")


def test_a_suppressed_count_is_blank_and_never_zero(tmp_path):
    small = TRUTH.assign(cases=TRUTH["cases"].mask(TRUTH.index.isin([4, 5]), 3))
    file = wonder(tmp_path, small)
    with pytest.warns(rs.DataWarning, match="suppressed in 2 cells of 40, at ages '1-4'.*bounds"):
        assert_cells(rs.rate_table(file), small.replace({"cases": {3: np.nan}}))
    with pytest.warns(rs.DataWarning, match="suppressed in 2 cells of 32"):
        assert rs.rate_table(file, ages=[0, 5, 10, 15, np.inf])["cases"].isna().sum() == 2
    assert_cells(rs.rate_table(file, suppressed=3), small)
    assert len(rs.rate_table(file, ages=(5, np.inf))) == 24


@pytest.mark.parametrize("mark", ["<5", "*", "1-4", "[c]", "x"])
def test_other_marks_of_suppression(mark):
    table = TRUTH.assign(cases=TRUTH["cases"].map("{:,}".format).mask(TRUTH.index == 0, mark))
    assert_cells(rs.rate_table(table, suppressed=int(TRUTH["cases"][0])))


def test_rows_that_were_left_out_are_not_zeros_unless_the_user_says_so():
    counts = TRUTH.drop(index=6, columns="years")
    with pytest.warns(rs.DataWarning, match="no row for 1 combination"):
        assert len(rs.rate_table(counts, TRUTH.drop(columns="cases"))) == 39
    table = rs.rate_table(counts, TRUTH.drop(columns="cases"), absent=0)
    assert_cells(table, TRUTH.assign(cases=TRUTH["cases"].mask(TRUTH.index == 6, 0)))


def test_the_global_burden_of_disease(tmp_path):
    with zipfile.ZipFile(tmp_path / "IHME.zip", "w") as packed:
        packed.writestr(
            "citation.txt", "Global Burden of Disease Collaborative Network.\nSeattle, 2022."
        )
        both = pd.concat([gbd(), gbd().assign(measure_name="Incidence")])
        packed.writestr("IHME-GBD_2021_DATA-1.csv", both.to_csv(index=False))
    with pytest.warns(rs.DataWarning) as caught:
        table = rs.rate_table(
            tmp_path / "IHME.zip", where={"measure_name": "Deaths"}, round_counts=True
        )
    assert_cells(table)
    assert len(caught) == 2
    assert "too narrow" in str(caught[0].message)
    assert "'5-14'" in str(caught[1].message)
    with pytest.raises(rs.DataError, match="Download the metric Number"):
        rs.rate_table(gbd().query("metric_name == 'Rate'"), round_counts=True)


def test_its_measures_stay_apart_and_its_populations_can_be_given():
    two = pd.concat([gbd(), gbd().assign(measure_name="Incidence")]).query("metric_id == 1")
    people = TRUTH.drop(columns="cases").assign(measure_name="Population", metric_name="Number")
    people = people.rename(columns={"years": "val", "period": "year_id", "age": "age_group_name"})
    with pytest.warns(rs.DataWarning):
        one = rs.rate_table(two, people, where={"measure_name": "Deaths"}, round_counts=True)
    assert_cells(one)
    with pytest.warns(rs.DataWarning):
        table = rs.rate_table(two, people, round_counts=True)
    with pytest.raises(rs.DataError, match="differ in 'measure_name'"):
        rs.apc(table, group="sex")


def test_single_years_add_up_to_bands_in_counts_and_population():
    testis = rs.datasets.load("testis_dk")
    rows = testis.query("15 <= age < 65 and 1947 <= period")
    rows = rows.assign(age=rows["age"] // 5 * 5, period=(rows["period"] - 2) // 5 * 5 + 2)
    expected = summed(rows.sort_values(["age", "period"]), "age", "period")
    expected["age"] = expected["age"].map(lambda age: f"{age}-{age + 4}")
    assert_cells(
        rs.rate_table(testis, ages=range(15, 70, 5), periods=range(1947, 2002, 5)), expected
    )
    counts = expected.assign(period=expected["period"].map(lambda p: f"{p}-{p + 4}"))
    assert_cells(rs.rate_table(counts.drop(columns="years"), testis), expected)
    with pytest.warns(rs.DataWarning, match="only part of the period band: '1995-1999'"):
        assert rs.rate_table(testis, periods=[1990, 1995, 2000])["period"].max() == 1990


def test_bands_that_change_over_time_are_joined_on_request():
    early = MEN["period"] < 2002
    joined = summed(MEN.replace({"10-14": "10+", "15+": "10+"}), "age", "period")
    table = pd.concat([joined[joined["period"] < 2002], MEN[~early]])
    with pytest.raises(rs.DataError, match=r"not the same throughout.*ages="):
        rs.rate_table(table)
    assert_cells(rs.rate_table(table, ages=[0, 1, 5, 10, np.inf]), joined)


NUMBERED = MEN.assign(age=MEN["age"].map(AGES))
PEOPLE = MEN.drop(columns="cases")


@pytest.mark.parametrize(
    ("tables", "arguments", "message"),
    [
        ([pd.concat([MEN, MEN])], {}, "2 rows for age 0 in 2000.*Remove the repeats"),
        ([pd.concat([MEN.assign(area=1), MEN.assign(area=2)])], {}, "differ in 'area'.*by="),
        ([MEN.rename(columns={"cases": "rate"})], {}, "not a rate"),
        ([MEN.rename(columns={"cases": "rate"})], {"cases": "rate"}, "not a rate"),
        ([MEN.assign(deaths=1)], {}, "which of 'cases', 'deaths'"),
        ([MEN.rename(columns={"age": "alder"})], {}, "age="),
        ([MEN], {"age": "agee"}, "no column 'agee'"),
        ([MEN], {"exposure": "yeras"}, "Did you mean 'years'"),
        ([MEN.replace("5-9", "05-Sep")], {}, "into a date"),
        ([MEN.assign(cases=-9)], {}, "a code"),
        ([MEN.assign(cases="few")], {}, "'few', which is no number"),
        ([MEN], {"ages": [0, 7, 15]}, "5-9, which cannot be split"),
        ([MEN], {"ages": 5}, "edges"),
        ([MEN], {"periods": (1900, 1950)}, "no period from 1900 to 1950"),
        ([TRUTH], {"where": {"sex": "Mael"}}, "Did you mean 'Male'"),
        ([MEN, TRUTH], {}, "population is divided by 'sex'"),
        ([TRUTH, PEOPLE], {}, "counts are divided by 'sex'"),
        ([MEN.query("period % 2 == 0"), PEOPLE], {}, "If those are single years"),
        ([], {}, "counts, a population or both"),
        ([MEN], {"suppressed": (4, 1)}, "the least and the greatest"),
        ([MEN], {"absent": "zero"}, "a pair of bounds"),
        ([NUMBERED.assign(period=(MEN["period"] - 2) % 100)], {}, "without their century"),
        ([grid("cases")[YEARS].reset_index(drop=True)], {}, "have no labels"),
        ([MEN.astype({"cases": str}).rename(columns={"cases": "Tote"})], {}, "Name it with cases="),
        ([[1, 2]], {}, "DataFrame or a file"),
    ],
)
def test_bad_input(tables, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.rate_table(*tables, **arguments)


def test_a_last_age_that_may_be_open_is_settled_by_the_user():
    counts = NUMBERED.query("age < 15").drop(columns="years")
    with pytest.raises(rs.DataError, match=r'label it "10\+".*ages=\(0, 15\)'):
        rs.rate_table(counts, PEOPLE)
    assert_cells(
        rs.rate_table(counts, PEOPLE, ages=(0, 15)), NUMBERED.query("age < 15").astype({"age": str})
    )
    is_open = rs.rate_table(counts.astype({"age": object}).replace({"age": {10: "10+"}}), PEOPLE)
    assert is_open["years"].sum() == PEOPLE["years"].sum()


@pytest.mark.parametrize(
    "label", [lambda p: 1950 + p % 10 * 5, lambda p: f"{1950 + p % 10 * 5}-{54 + p % 10 * 5}"]
)
def test_a_population_over_five_years_is_a_head_count_or_person_years(label):
    table = MEN.assign(period=MEN["period"].map(label))
    people = table.rename(columns={"years": "Population"})
    with pytest.raises(rs.DataError, match="differ 5-fold.*person_years=True.*person_years=False"):
        rs.rate_table(people)
    assert rs.rate_table(people, person_years=False)["years"].tolist() == list(5 * MEN["years"])
    pd.testing.assert_frame_equal(rs.rate_table(people, person_years=True), rs.rate_table(table))


def test_a_population_in_thousands_is_refused():
    thousands = MEN.assign(years=MEN["years"] / 1000)
    with pytest.raises(rs.DataError, match="in thousands.*person_years=True"):
        rs.rate_table(thousands)
    assert_cells(rs.rate_table(thousands, person_years=True), thousands)
    with pytest.raises(rs.DataError, match="not in single people"):
        rs.rate_table(MEN.rename(columns={"years": "Pop (000s)"}), exposure="Pop (000s)")


def test_a_life_table_and_another_countrys_people_are_refused(tmp_path):
    life = MEN.drop(columns="years").rename(columns={"cases": "dx"}).assign(lx=1e5, ex=70.0)
    with pytest.raises(rs.DataError, match="imaginary cohort"):
        rs.rate_table(life)
    with pytest.raises(rs.DataError, match="imaginary cohort"):
        rs.apc(life, cases="dx", exposure="lx")
    with pytest.raises(rs.DataError, match="holds Life tables"):
        rs.rate_table(hmd(tmp_path, "Life tables (period 5x1)", "cases"))
    exposures = hmd(tmp_path, "Exposure to risk (period 5x1)", "years")
    exposures.write_text(exposures.read_text().replace("Utopia", "Erewhon"))
    with pytest.raises(rs.DataError, match="'Utopia'.*'Erewhon'"):
        rs.rate_table(hmd(tmp_path, "Deaths (period 5x1)", "cases"), exposures)


@pytest.mark.parametrize("rows", ["age", None])
@pytest.mark.parametrize("spelling", ["{}-{}", "X{}.{}"])
def test_periods_with_no_century_are_not_taken_for_ages(rows, spelling):
    wide = MEN.pivot(index="age", columns="period", values="cases").rename_axis(rows)
    short = wide.rename(columns=lambda p: spelling.format(58 + p % 10 * 5, 62 + p % 10 * 5))
    with pytest.raises(rs.DataError, match="years in full"):
        rs.rate_table(short)
    full = wide.rename(columns=lambda p: spelling.format(1958 + p % 10 * 5, 1962 + p % 10 * 5))
    expected = MEN.assign(period=1958 + MEN["period"] % 10 * 5).drop(columns="years")
    assert_cells(rs.rate_table(full), expected)


def test_no_column_of_a_wide_table_is_passed_over():
    wide = MEN.pivot(index="age", columns="period", values="cases")
    assert_cells(rs.rate_table(wide.rename(columns={2003: "2003*"})), MEN.drop(columns="years"))
    for year in (2000, 2001, 2003):
        with pytest.raises(rs.DataError, match="no number or band"):
            rs.rate_table(wide.rename(columns={year: f"{year} est"}))
    sexes = MEN[["age", "period"]].assign(Male=MEN["cases"], Female=7, Other=1)
    assert rs.rate_table(sexes)["cases"].sum() == MEN["cases"].sum() + 8 * len(MEN)


def test_provisional_years_are_read_and_partial_ones_left_out(tmp_path):
    file = wonder(tmp_path)
    text = file.read_text().replace('"2002"\t"2002"', '"2002 (provisional)"\t"2002"')
    file.write_text(text.replace('"2003"\t"2003"', '"2003 (provisional and partial)"\t"2003"'))
    for period in ("Year", "Year Code"):
        with pytest.warns(rs.DataWarning, match="Left out '2003 .provisional and partial.'"):
            assert_cells(rs.rate_table(file, period=period), TRUTH.query("period < 2003"))
    labelled = MEN.assign(Year=MEN["period"].astype(str).replace("2003", "2003 (partial)"))
    with pytest.raises(rs.DataError, match="only part of a year"):
        rs.apc(labelled)


def test_a_partial_year_with_no_label_is_refused():
    deaths = rs.datasets.load("deaths_dk").query("period >= 2005 and age >= 90")
    cut = deaths.assign(cases=deaths["cases"].mask(deaths["period"] == 2012, deaths["cases"] // 2))
    with pytest.raises(rs.DataError, match=r"periods=\(2005, 2012\).*periods=\(2005, 2013\)"):
        rs.rate_table(cut)
    assert rs.rate_table(cut, periods=(2005, 2012))["period"].max() == 2011
    assert rs.rate_table(cut, periods=(2005, 2013))["cases"].sum() == cut["cases"].sum()


def test_eurostats_two_layouts(tmp_path):
    codes = {"0": "Y_LT1", "15+": "Y_GE15"} | {age: f"Y{age}" for age in list(AGES)[1:-1]}
    rows = pd.concat([TRUTH, summed(TRUTH, "age", "period").assign(sex="T")], ignore_index=True)
    rows = rows.assign(age=rows["age"].map(codes), sex=rows["sex"].str[0], geo="UT")
    flag = pd.Series("p", rows.index).where(rows.index % 7 == 0)
    long = rows.drop(columns="years").rename(
        columns={"cases": "OBS_VALUE", "period": "TIME_PERIOD"}
    )
    assert_cells(rs.rate_table(long.assign(OBS_FLAG=flag)), TRUTH.drop(columns="years"))
    packed = rows.assign(
        labels=rows["sex"] + "," + rows["age"] + ",UT",
        cell=rows["cases"].astype(str) + " " + flag.fillna(""),
    )
    wide = packed.pivot(index="labels", columns="period", values="cell")
    wide.rename_axis("sex,age,geo\\TIME_PERIOD").to_csv(tmp_path / "deaths.tsv", sep="\t")
    assert_cells(rs.rate_table(tmp_path / "deaths.tsv"), TRUTH.drop(columns="years"))


def test_a_forecast_of_the_population_alone(tmp_path):
    future = PEOPLE.assign(period=PEOPLE["period"] + 200)
    wide = future.pivot(index="age", columns="period", values="years")
    assert_cells(rs.rate_table(future.rename(columns={"years": "Population"})), future)
    assert_cells(rs.rate_table(population=wide), future)
    assert_cells(rs.rate_table(future.rename(columns={"years": "n"}), exposure="n"), future)
    with pytest.raises(rs.DataError, match="population=.*cases='value'"):
        rs.rate_table(wide)
    assert "cases" in rs.rate_table(wide, cases="value")
    file = hmd(tmp_path, "Exposure to risk (period 5x1)", "years")
    assert_cells(rs.rate_table(file), TRUTH.drop(columns="cases"))


def test_a_numbered_group_is_kept_when_named():
    areas = pd.concat([MEN.assign(area=1), MEN.assign(area=2)])
    assert_cells(rs.rate_table(areas, by="area"), areas[["area", *MEN]])


def test_a_fit_that_is_given_labels_or_marks_points_here():
    with pytest.raises(rs.DataError, match=r"bands such as '1-4'.*age_start"):
        rs.poisson("cases ~ rw2(age)", rs.rate_table(MEN), exposure="years")
    hidden = MEN.assign(cases=MEN["cases"].astype(str).mask(MEN["age"] == "0", "<5"))
    with pytest.raises(rs.DataError, match="suppressed count is neither 0"):
        rs.apc(hidden)
