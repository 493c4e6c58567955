# %% [markdown]
# # Every method for an expensive covariate, on five public cohorts whose full answer is known
#
# This experiment is the book's own. For bias and error the cohort is held fixed and the subcohort
# redrawn. For coverage the cohort's people are resampled first, since an interval also allows for
# the cohort being a sample. A third world obeys the Bayesian model, so a warning there is a false
# alarm. In each world, every method meets the same samples.

# %%
from functools import partial

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.validation.real_cohorts import tables
from riskset._book.validation.real_cohorts.cohorts import STUDIES
from riskset._book.validation.real_cohorts.fits import simulations, trial

run = Run("real_cohorts", seed=1)

# %%
parts = []
for name in STUDIES:
    for (world, method), count in simulations().items():
        task = partial(trial, name=name, world=world, method=method)
        part = run.simulate(f"{name}, {world}, {method}", task, count, like=f"{name}, {world}")
        parts.append(part.assign(cohort=name, world=world, method=method))
rows = pd.concat(parts, ignore_index=True)

# %%
run.keep("errors", tables.errors(rows))
run.keep("ratios", tables.ratios(rows))
run.keep("coverage", tables.coverage(rows))
run.keep("fits", tables.fits(rows))

# %%
run.finish()
