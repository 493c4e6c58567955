# %% [markdown]
# # The latent engine beside R-INLA, and Poisson regression beside NUTS
#
# Two survival models on public data, for which a vignette prints R-INLA's answers. Long runs of
# NUTS show which of the two programs is nearer to the posterior.

# %%
from functools import partial

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.validation import inla_accuracy, r_inla

run = Run("r_inla", seed=1)
run.keep("by_inla", r_inla.by_inla(), fixed=True)

# %%
sampled = [
    run.run_chains(name, partial(r_inla.by_nuts, name), 1, 10_000) for name in ("pbc", "kidney")
]
run.keep("by_nuts", pd.concat(sampled).drop(columns=["replicate", "seconds"], errors="ignore"))

# %%
rows = pd.concat(
    run.run_chains(name, partial(r_inla.compare_engines, name), 1, 5000)
    for name in r_inla.poisson_models()
)
run.keep("agreement", inla_accuracy.agreement(rows))
whole = ["r_hat", "least_ess", "divergences"]
run.keep("chains", rows.groupby("model", sort=False)[whole].first().reset_index())

# %%
run.finish()
