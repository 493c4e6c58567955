import numpy as np
import pytest
from scipy import signal

from riskset.mcmc.diagnostics import bulk_ess, rank_r_hat
from riskset.mcmc.sampling import import_quietly


@pytest.mark.parametrize(("chains", "length"), [(2, 5), (2, 10), (3, 13), (2, 151), (4, 600)])
def test_the_diagnostics_are_arvizs(chains, length):
    arviz, rng = import_quietly("arviz"), np.random.default_rng(1)
    noise = rng.normal(size=(chains, length))
    terms = [signal.lfilter([1], [1, -rho], noise) for rho in (-0.9, -0.3, 0, 0.5, 0.99)]
    apart, wider = noise + np.arange(chains)[:, None], noise * 3 ** np.arange(chains)[:, None]
    draws = np.array([*terms, apart, wider, terms[3].round()])
    np.testing.assert_allclose(bulk_ess(draws), [float(arviz.ess(x)) for x in draws], rtol=1e-9)
    np.testing.assert_allclose(rank_r_hat(draws), [float(arviz.rhat(x)) for x in draws], rtol=1e-9)
