import numpy as np
import pandas as pd
import pytest
from support import answers, load

import riskset as rs


@pytest.mark.parametrize(("r", "shape"), list(zip(answers("weibull"), [None, 1], strict=True)))
def test_equals_survreg(r, shape):
    fit = rs.weibull("Surv(futime, death) ~ sex + age", load("mgus2"), shape=shape)
    assert (fit.shape, fit.log_likelihood) == pytest.approx((r["shape"], r["log_likelihood"]))
    assert fit.shape_se == pytest.approx(r["shape_se"], rel=1e-5)
    np.testing.assert_allclose(fit.summary()["estimate"], r["estimate"], rtol=1e-6)
    if shape:
        np.testing.assert_allclose(fit.summary()["se"], r["se"], rtol=1e-5)


def test_the_exponential_rate_is_events_over_time(cohort):
    fit = rs.weibull("Surv(time, event) ~ z", cohort, shape=1)
    rows = cohort[cohort["z"] == 1]
    rate = rows["event"].sum() / rows["time"].sum()
    assert fit.survival({"z": 1}, [0, 2]).tolist() == pytest.approx([1, np.exp(-2 * rate)])


def test_prediction_for_a_band_made_by_cut(cohort):
    cohort["band"] = pd.cut(cohort["x"], [-9, 0, 9])
    fit, low = rs.weibull("Surv(time, event) ~ band", cohort, shape=1), cohort["band"].min()
    assert fit.survival({"band": low}, 1).item() == pytest.approx(np.exp(-fit.rate))


def test_what_it_cannot_fit(cohort):
    with pytest.raises(rs.DataError, match="delayed entry"):
        rs.weibull("Surv(entry, time, event) ~ x", cohort)
    with pytest.raises(rs.DataError, match="is 0"):
        rs.weibull("Surv(futime, death) ~ 1", load("flchain"))
    with pytest.warns(rs.ConvergenceWarning, match="'event'"):
        rs.weibull("Surv(time, event) ~ event", cohort)
