import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import riskset as rs
from riskset._book.reproduce.stored import read_results

STUDY = {"cohort_size": 5000, "event_share": 0.05, "exposed_share": 0.3}


def test_the_full_cohort_has_schoenfelds_power():
    power = rs.case_cohort_power(
        **STUDY, subcohort_size=5000, hazard_ratio=2.718281828**-0.1, sides=1
    )
    assert power == pytest.approx(stats.norm.cdf(0.1 * (250 * 0.21) ** 0.5 - 1.644854))


@pytest.mark.filterwarnings("ignore:The formula takes")
@given(ratio=st.floats(1.6, 5), power=st.floats(0.3, 0.9))
def test_the_three_questions_agree(ratio, power):
    size = rs.subcohort_size(**STUDY, hazard_ratio=ratio, power=power)
    below, above = (
        rs.case_cohort_power(**STUDY, subcohort_size=m, hazard_ratio=ratio)
        for m in (size - 1, size)
    )
    assert below < power <= above
    assert rs.detectable_hazard_ratio(**STUDY, subcohort_size=size, power=above) == pytest.approx(
        ratio
    )


def test_it_is_within_three_points_for_rare_events_and_fairly_even_groups():
    table = read_results("extensions")["power"].query("event_share <= 0.1 and exposed_share >= 0.3")
    assert len(table) == 4
    for row in table.drop(columns="replicates").to_dict("records"):
        assert row.pop("simulated") == pytest.approx(rs.case_cohort_power(**row), abs=0.03)


def test_it_warns_where_a_small_exposed_group_defeats_it():
    table = read_results("extensions")["power"].query("exposed_share < 0.3")
    assert len(table) == 2
    for row in table.drop(columns="replicates").to_dict("records"):
        simulated = row.pop("simulated")
        with pytest.warns(rs.DataWarning, match="may be nearer"):
            assert abs(rs.case_cohort_power(**row) - simulated) > 0.05


def test_a_common_event_warns():
    with pytest.warns(rs.DataWarning, match="20% become cases"):
        rs.subcohort_size(**STUDY | {"event_share": 0.2}, hazard_ratio=1.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hazard_ratio": 1.2}, r"only 26\.1%.*ratio of 1\.47.*cohort of 22,4"),
        ({"hazard_ratio": 1}, "no effect"),
        ({"hazard_ratio": -2}, "positive"),
        ({"hazard_ratio": 2, "power": 80}, "between 0 and 1"),
        ({"hazard_ratio": 2, "power": 0.01}, "above 0.025"),
    ],
)
def test_impossible_requests(arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.subcohort_size(**STUDY, **arguments)
