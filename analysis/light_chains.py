# %% [markdown]
# # Bayesian case-cohort regression on flchain: what a wrong model costs
#
# This experiment is the book's own, and reproduces no published table. Each estimate is compared
# with that of its own full cohort, so coverage means little and is not kept.

# %%
from functools import partial

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.validation import light_chains
from riskset.simulation.performance import performance

run = Run("light_chains", seed=1)

# %%
tables = {}
for world in light_chains.WORLDS:
    rows = run.simulate(world, partial(light_chains.redraw, world=world), 40)
    tables[world] = performance(rows, ["method", "term"])

table = pd.concat(tables, names=["world"]).reset_index(level="world")
run.keep("errors", table.drop(columns=["truth", "coverage", "coverage_mcse"]))

# %%
run.finish()
