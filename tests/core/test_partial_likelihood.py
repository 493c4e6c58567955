import numpy as np
import pandas as pd
import pytest

import riskset as rs


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("times", [1, 5, 200])
def test_the_information_is_the_sum_of_every_terms_covariance(ties, times):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(300, 3)), columns=list("abc")).assign(
        t=1 + rng.integers(times, size=300), d=rng.random(300) < 0.6, w=1 + rng.random(300)
    )
    model = rs.cox("Surv(t, d) ~ a + b + c", table, weights="w", ties=ties)._fit.point.model
    point = model.at(np.array([-1.0, 0.5, 2.0]))
    g = np.linspace(-2, 1, len(model.risk_sets.time))

    terms = []
    for k, fraction, weight in zip(model.time_of, model.fraction, model.mean_weight, strict=True):
        tied = model.risk_sets.event & (model.risk_sets.stop == k + 1)
        risk = point.risk * (model.risk_sets.stop > k) * (1 - fraction * tied)
        terms.append(weight * np.cov(model.x.T, aweights=risk, bias=True))

    np.testing.assert_allclose(point.information(), np.sum(terms, axis=0), atol=1e-9)
    weighted = np.tensordot(g[model.time_of], terms, 1)
    np.testing.assert_allclose(point.information(g), weighted, atol=1e-9)
