import riskset as rs
from riskset._book.studies.epic import stand_in as epic


def test_epic_has_the_papers_counts_and_moments():
    cohort = rs.datasets.load("epic")
    member, case, measured = (
        cohort["subcohort"] == 1,
        cohort["diabetes"] == 1,
        cohort["c15"].notna(),
    )
    assert (len(cohort), member.sum(), (member & case).sum()) == (22219, 886, 26)
    assert ((case & ~member).sum(), measured.sum()) == (771, 1548)
    assert ((member & ~measured).sum(), (case & ~member & ~measured).sum()) == (14, 95)
    acids = cohort.loc[measured, epic.ACIDS]
    assert acids.equals(acids.round(2))
    assert (acids == 0).any(axis=None)
    described = epic.describe(cohort)
    assert ((described - epic.table4()[described.columns]).abs() <= 0.005).all(axis=None)
