import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskset.core.partial_likelihood import PartialLikelihood
from riskset.core.risk_sets import RiskSets
from riskset.data.outcome import Outcome

SEEDS = st.integers(0, 2**32)


def small_cohort(rng, n=30):
    entry = rng.integers(0, 8, n).astype(float)
    event = np.append(True, rng.random(n - 1) < 0.5)
    return Outcome(entry, entry + rng.integers(1, 5, n), event), rng.integers(0, 3, n)


@given(SEEDS)
def test_sweeps_equal_the_dense_matrix_however_unequal_the_terms(seed):
    rng = np.random.default_rng(seed)
    outcome, stratum = small_cohort(rng)
    sets = RiskSets.of(outcome, stratum)
    t = sets.time[:, None]
    at_risk = (outcome.entry < t) & (t <= outcome.exit) & (stratum == sets.stratum[:, None])
    events = set(zip(stratum[outcome.event], outcome.exit[outcome.event], strict=True))
    assert list(zip(sets.stratum, sets.time, strict=True)) == sorted(events)

    weight, x = 10 ** rng.uniform(-9, 9, 30), rng.random((30, 2))
    steps = 10 ** rng.uniform(-9, 9, (len(t), 2))
    np.testing.assert_allclose(sets.sum_at_risk(weight), at_risk @ weight, rtol=1e-11)
    np.testing.assert_allclose(sets.sum_at_risk(weight, x), at_risk * weight @ x, rtol=1e-10)
    np.testing.assert_allclose(sets.sum_while_at_risk(steps), at_risk.T @ steps, rtol=1e-11)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@given(seed=SEEDS)
def test_derivatives_match_differences(ties, seed):
    rng = np.random.default_rng(seed)
    sets = RiskSets.of(*small_cohort(rng))
    sets = sets.take(np.argsort(sets.stop))
    model = PartialLikelihood.of(sets, rng.normal(size=(30, 3)), *rng.uniform(1, 3, (2, 30)), ties)
    beta, h = rng.normal(size=3), 1e-5
    pairs = [(model.at(beta + step), model.at(beta - step)) for step in h * np.eye(3)]
    point = model.at(beta)
    slope = [(up.log_likelihood - down.log_likelihood) / (2 * h) for up, down in pairs]
    curvature = [(down.score() - up.score()) / (2 * h) for up, down in pairs]
    np.testing.assert_allclose(point.score(), slope, atol=1e-6)
    np.testing.assert_allclose(point.information(), curvature, atol=1e-6)
    np.testing.assert_allclose(point.scores().sum(axis=0), point.score(), atol=1e-10)
