# %% [markdown]
# # INLA beside long runs of NUTS, for the Tromsø models
#
# INLA is an approximation. This measures its error on the stand-in, against four long chains of
# the same model. It reproduces no table of the thesis.

# %%
from functools import partial

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.validation import inla_accuracy as accuracy

run = Run("inla_accuracy", seed=1)

# %%
# This model's second differences have long tails. With 2,500 iterations, the worst of their sampled
# sds moves by 3% from run to run, which is too much for a yardstick.
LONGER = {"aPc, correlated": 10_000}
rows = pd.concat(
    run.run_chains(name, partial(accuracy.compare_engines, name), 1, LONGER.get(name, 2500))
    for name in accuracy.models()
)
run.keep("agreement", accuracy.agreement(rows))

# %%
whole = ["r_hat", "least_ess", "divergences", "dic", "inla_dic"]
run.keep("chains", rows.groupby("model", sort=False)[whole].first().reset_index())
named = ["model", "kind", "term", "estimate", "se", "ess", "inla", "inla_se"]
run.keep("terms", rows.dropna(subset="term")[named])

# %%
run.finish()
