"""A covariate that separates the cases from the others gets no estimate, in any form."""

import numpy as np
import pytest

import riskset as rs

FORMULA = "Surv(time, event) ~ safe + x"
FITS = {
    "cox": rs.cox,
    "design": lambda f, d: rs.cox(f, d, design=rs.design.case_cohort("sub")),
    "case_cohort": lambda f, d: rs.case_cohort(f, d, subcohort="sub"),
    "fine_gray": rs.fine_gray,
    "weibull": rs.weibull,
    "imputed_cox": lambda f, d: rs.imputed_cox(f, d, imputations=2, seed=1),
    "conditional": lambda _, d: rs.conditional_logistic("event ~ safe + x + strata(family)", d),
}


@pytest.fixture
def separated(cohort):
    return cohort.assign(safe=1.0 * ((cohort["event"] == 0) & (cohort["id"] % 3 == 0)))


def fitted(name, data):
    with pytest.warns(rs.ConvergenceWarning, match="No finite estimate for 'safe'"):
        return FITS[name](FORMULA, data)


@pytest.mark.parametrize("name", FITS)
@pytest.mark.filterwarnings("ignore:The test of")
def test_no_number_is_shown_for_it(separated, name):
    fit = fitted(name, separated)
    summary = fit.summary().loc[:, "estimate":"ratio_upper"]
    assert summary.loc["safe"].isna().all()
    assert np.isfinite(summary.loc["x"]).all()
    assert ["safe", "none"] in map(str.split, repr(fit).splitlines())
    if name != "weibull":
        curve = fit.dose_response("safe", reference=0, values=[1])
        assert curve.summary()["ratio"].isna().all()


@pytest.mark.parametrize("name", ["cox", "weibull"])
def test_the_other_estimates_are_those_without_its_rows(separated, name):
    rest = FITS[name]("Surv(time, event) ~ x", separated[separated["safe"] == 0])
    np.testing.assert_allclose(
        fitted(name, separated).summary().loc["x"], rest.summary().loc["x"], rtol=1e-5
    )


@pytest.mark.parametrize("name", ["cox", "case_cohort", "weibull"])
def test_nothing_is_predicted(separated, name):
    fit, person = fitted(name, separated), {"safe": 1, "x": 0}
    assert not fit.converged
    with pytest.raises(rs.DataError, match="gives no risks"):
        fit.survival(person, 5)
    if name != "weibull":
        with pytest.raises(rs.DataError, match="gives no risks"):
            fit.baseline_hazard(person)
