import riskset as rs
from riskset._book.studies.moba import analysis as moba


def test_moba_has_the_papers_sizes():
    women = rs.datasets.load("moba")
    assert women["supplemental"].value_counts().to_dict() == {0: 539, 1: 400}
    assert (women.loc[women["supplemental"] == 1, "months"] > 12).all()
    complete = moba.complete(women)
    assert complete["supplemental"].value_counts().to_dict() == {0: 520, 1: 390}
    assert (complete["months"] > 12).sum() == 419
