"""The compiled chains, each part against the plain computation."""

import numpy as np
import pytest
from bayes_support import bayes, blanked, simulate
from scipy import special, stats

from riskset.bayes.kernels import as_tiles
from riskset.bayes.pseudo_marginal import bootstrap_chain, correlated_chain
from riskset.bayes.pseudo_marginal.metropolis_hastings import GeneralChain, log_partial
from riskset.core import rng

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MODELS = [
    ("Surv(time, event) ~ z1", ["z1"], None),
    ("Surv(entry, time, event) ~ w + z1 + z2", ["z1", "z2"], "a + centre + I(w**2)"),
    ("Surv(time, event) ~ z1 + z2 + w + strata(centre)", ["z1", "z2"], "a"),
]


def set_up(formula, expensive, auxiliary, data=None, draws=10):
    data = blanked(simulate()) if data is None else data
    sampling = {"sampler": "correlated", "draws": draws, "warmup": draws, "chains": 1}
    return bayes(
        formula, data, expensive=expensive, auxiliary=auxiliary, prior="normal", **sampling
    )


@pytest.mark.parametrize("model", MODELS)
def test_the_partial_likelihood_equals_the_dense_one(model):
    data = blanked(simulate())
    data.loc[data.query("event == 0").index[:40], ["entry", "time"]] = 0, 0.001  # never at risk
    cohort = set_up(*model, data)._model.cohort
    risk = np.random.default_rng(1).lognormal(size=len(cohort.w))
    first, stop = cohort.windows.first[cohort.window], cohort.windows.stop[cohort.window]
    time = stop[cohort.event, None] - 1
    plain = np.log(risk[cohort.event] / (((first <= time) & (time < stop)) @ risk)).sum()
    assert log_partial(risk, cohort.index) == pytest.approx(plain, rel=1e-12)


@pytest.mark.parametrize("imputations", [1, 3])
@pytest.mark.parametrize("model", MODELS)
def test_the_error_of_the_tiled_target_is_bounded(model, imputations):
    fit, rng = set_up(*model), np.random.default_rng(1)
    normal, start = fit._model, fit._start
    tiles = as_tiles(normal.basis)
    fast = correlated_chain.CorrelatedChain(normal, tiles, fit._prior, start.beta, imputations, rng)
    plain = GeneralChain(normal, fit._prior, start.beta, imputations, rng)
    for _ in range(5):
        draws, accepted = fast.advance(40, np.linalg.cholesky(start.complete), 0.99)
        assert 0 < accepted < 40
        _, normals, log_target = fast.state
        people, rest = np.split(normals.reshape(imputations, -1), [tiles[:, 0].size], axis=1)
        u = np.hstack([rest[:, : normal.parameters], people[:, : normal.cohort.unmeasured]])
        exact = plain.log_likelihood(draws[-1], u.astype(float))
        exact -= fit._prior.precision @ draws[-1] ** 2 / 2
        assert log_target == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("df", [1, 5, 1500, 10**6])
def test_the_error_of_the_chi_squared_is_bounded(df):
    u, table = np.random.default_rng(1).uniform(-6.6, 6.6, 500), correlated_chain.log_chi2_table(df)
    found = [correlated_chain.chi2_of(one, table) for one in u]
    np.testing.assert_allclose(found, special.chdtri(df, special.ndtr(u)), rtol=1e-5)


def test_risks_beyond_single_precision_get_the_general_chain():
    """Shifting a covariate within a stratum changes nothing but the size of the relative risks."""
    data = blanked(simulate())
    near, far = (
        set_up(*MODELS[2], data.assign(w=data["w"] + s * data["centre"]), 300) for s in (0, 900)
    )
    assert correlated_chain.suits_single_precision(near._model, near._start.beta)
    assert not correlated_chain.suits_single_precision(far._model, far._start.beta)
    assert far.acceptance > 0.1


def test_each_cell_has_an_urn_of_its_own():
    known_start, unknown_start = np.array([0, 3, 4, 9]), np.array([0, 20, 20, 50])
    bits, pool = rng.next_bits(rng.bit_generator(np.random.default_rng(1), 50)), np.arange(59.0)
    bootstrap_chain.fill_each_cell(pool, known_start, unknown_start, bits)
    for known, unknown in [(slice(0, 3), slice(0, 20)), (slice(4, 9), slice(20, 50))]:
        alone = np.append(pool[known], np.zeros(unknown.stop - unknown.start))
        bootstrap_chain.fill_from_urn(alone, len(pool[known]), bits[unknown])
        np.testing.assert_array_equal(pool[9:][unknown], alone[len(pool[known]) :])


def test_the_urn_gives_dirichlet_multinomial_counts():
    generator, counts = rng.bit_generator(np.random.default_rng(1), 8), []
    for _ in range(5000):
        pool = np.array([1.0, 0, 0, *np.zeros(8)])
        bootstrap_chain.fill_from_urn(pool, 3, rng.next_bits(generator))
        counts.append(int(pool[3:].sum()))
    expected = 5000 * stats.betabinom(8, 1, 2).pmf(range(9))
    assert stats.chisquare(np.bincount(counts), expected).pvalue > 0.001
