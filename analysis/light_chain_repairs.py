# %% [markdown]
# # Bayesian case-cohort regression on flchain: the cause of the bias, and its repair
#
# This experiment is the book's own, and follows on from `light_chains`. The normal model meets one
# fault at a time, and then the flexible model meets them all. Each estimate is compared with that
# of its own full cohort, so coverage means little and is not kept.

# %%
from functools import partial

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.validation import light_chains
from riskset.simulation.performance import performance

run = Run("light_chain_repairs", seed=1)

# %%
tables = {}
for world in light_chains.REPAIRS:
    rows = run.simulate(world, partial(light_chains.repair, world=world), 30)
    tables[world] = performance(rows, ["method", "term"])

table = pd.concat(tables, names=["world"]).reset_index(level="world")
run.keep("errors", table.drop(columns=["truth", "coverage", "coverage_mcse"]))

# %%
run.finish()
