"""What an iteration of Algorithm 3 of Yiu et al. (2021) costs on the EPIC stand-in."""

import time

import numpy as np
import pandas as pd

from riskset._book.studies.epic import analysis, baseline
from riskset._book.studies.epic import stand_in as epic
from riskset.bayes.imputation_models import NormalModel
from riskset.bayes.kernels import as_tiles
from riskset.bayes.pseudo_marginal.correlated_chain import CorrelatedChain
from riskset.core.threads import one_thread
from riskset.data.arrays import Floats
from riskset.data.errors import held_warnings
from riskset.mcmc.chains import generator

RHO = 0.995


def our_chain(prepared: pd.DataFrame) -> tuple[CorrelatedChain, Floats]:
    """Algorithm 3 at its start, with a proposal of the size that tuning gives."""
    with held_warnings():  # only the fit's set-up is wanted
        fit = analysis.fit(prepared, sampler="correlated", chains=1, warmup=1, draws=10)
    assert isinstance(fit._model, NormalModel)
    tiles = as_tiles(fit._model.basis)
    chain = CorrelatedChain(fit._model, tiles, fit._prior, fit._start.beta, 1, generator(1))
    return chain, np.linalg.cholesky(fit._start.complete) / 4


def printed_chain(prepared: pd.DataFrame) -> baseline.NormalChain:
    """Algorithm 3 with a dense risk matrix and nine normals a person."""
    w = pd.get_dummies(prepared[[*epic.SCALED, "sex", "activity"]], drop_first=True)
    w = (w - w.mean()).to_numpy(dtype=float)
    z = (prepared[epic.ACIDS] - prepared[epic.ACIDS].mean()).to_numpy()
    v = np.column_stack([np.ones(len(w)), w, np.log1p(prepared[epic.DIET])])
    outcome = prepared["days"].to_numpy(), prepared["diabetes"].to_numpy() == 1
    return baseline.NormalChain(
        outcome, (z, w, v), np.zeros(16), np.eye(16) / 100, RHO, np.random.default_rng(1)
    )


def seconds_an_iteration(prepared: pd.DataFrame) -> dict[str, float]:
    """The time of one core, without set-up or compiling, ``"as printed"`` and in ``"riskset"``."""
    printed, (ours, root) = printed_chain(prepared), our_chain(prepared)
    printed_iterations, our_iterations = 50, 2000
    with one_thread():
        start = time.process_time()
        printed.run(printed_iterations)
        middle = time.process_time()
        ours.advance(our_iterations, root, RHO)
        end = time.process_time()
    return {
        "as printed": (middle - start) / printed_iterations,
        "riskset": (end - middle) / our_iterations,
    }
