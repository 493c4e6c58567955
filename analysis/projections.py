# %% [markdown]
# # Rolling back-tests of projections, on real registry tables
#
# Each table is fitted up to several origins, and its next years are predicted by the random walks,
# by `trend="auto"` and by constant rates. `_book/validation/projections.py` has the tables and
# the terms. The rule behind `"auto"` was chosen on the development half, so only the reporting half
# tests it.

# %%
import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.validation import projections
from riskset._book.validation.projections import VIEWS

run = Run("projections", seed=0)

# %%
# Nothing here is replicated. A short run takes one small table instead.
SMALL = "Bladder cancer, five-yearly"
names = [SMALL] if run.options.replicates else list(VIEWS)
origins = run.keep("origins", pd.concat(projections.roll(name) for name in names))
small = origins[origins["view"] == SMALL]
run.keep("small_table", small[["origin", "trend", "followed", "warned", "cells"]], fixed=True)

# %%
run.keep("danish_men", projections.danish_men(age_width=10 if run.options.replicates else 1))

# %%
run.finish()
