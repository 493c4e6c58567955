import numpy as np
import pytest
from support import answers, load

import riskset as rs

CASES = answers("case_cohort")
ARGUMENTS = ("method", "subcohort", "sampling_strata", "variance")


def label(case):
    return f"{case['method']} {case['variance']} {case['formula']}"


def refit(case, **more):
    arguments = {key: case[key] for key in ARGUMENTS} | more
    return rs.case_cohort(case["formula"], load(case["data"]), **arguments).summary()


def assert_equals_r(ours, case):
    np.testing.assert_allclose(ours["estimate"], case["estimate"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(ours["se"], case["se"], rtol=1e-5)


@pytest.mark.parametrize("case", [case for case in CASES if not case["tied"]], ids=label)
def test_without_ties(case):
    assert_equals_r(refit(case), case)


@pytest.mark.parametrize("case", [case for case in CASES if case["tied"]], ids=label)
def test_with_ties_the_only_difference_is_that_r_treats_self_prentice_by_breslow(case):
    if case["method"] in ("self-prentice", "borgan-i"):
        assert_equals_r(refit(case, ties="breslow"), case)
        assert np.abs(refit(case)["estimate"] - case["estimate"]).max() > 1e-5
    elif case["method"] == "prentice":
        se = refit(case, method="self-prentice", ties="breslow")["se"]
        assert_equals_r(refit(case).assign(se=se), case)
    else:
        assert_equals_r(refit(case), case)
