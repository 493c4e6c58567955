import numpy as np

import riskset as rs
from riskset import lessons
from riskset.data.sources import published


def test_tromso_cells_have_counts_that_agree_with_their_planted_rates():
    cells = lessons.tromso_cells()
    assert not cells.duplicated(["sex", "age", "period"]).any()
    expected = cells["years"] * cells["planted_rate"]
    for _, rows in cells.groupby(["sex", cells["age"] >= 60], observed=True):
        mean = expected[rows.index].sum()
        assert abs(rows["cases"].sum() - mean) < 4 * np.sqrt(mean)


def test_tromso_patients_have_the_published_counts():
    patients = lessons.tromso_patients()
    printed = published("tromso_table2_4").query("band != 'all'").set_index(["sex", "band"])
    for key, rows in patients.groupby(["sex", "band"], observed=True):
        assert len(rows) == printed.loc[key, "infarctions"]
        assert rows["dead"].sum() == printed.loc[key, "dead"]


def test_the_untidy_export_has_its_faults_and_its_planted_effect(tmp_path):
    path = tmp_path / "export.csv"
    path.write_bytes(lessons.untidy_export())
    data = rs.read_table(path, encoding="cp1252")
    data["days"] = (data["Last seen"] - data["Enrolled"]).dt.days
    text = data["Marker (µg/l)"]
    assert (data["days"] < 0).sum() == 1
    assert (text == "<0,05").any()
    assert text.notna().equals((data["Subcohort"] == "yes") | (data["Status"] == 2))

    data["marker"] = text.str.lstrip("<").str.replace(",", ".").astype(float)
    data["member"] = data["Subcohort"] == "yes"
    formula = "Surv(days, Status == 2) ~ log2(marker)"
    fit = rs.case_cohort(formula, data[data["days"] > 0], subcohort="member").summary()
    assert abs(fit["estimate"].item() - np.log(1.5)) < 3 * fit["se"].item()
