# %% [markdown]
# # Yiu et al. (2021), section 4.3, repeated: the resampling experiment on other stand-ins
#
# The experiment's result belongs to the subcohort that it resamples. This runs all of it, with the
# paper's 200 half cohorts, on each of twelve fresh stand-ins.

# %%
from functools import partial

from riskset._book.reproduce.analyses import Run
from riskset._book.studies.epic import resampling
from riskset.simulation.performance import performance

run = Run("epic_resampling_spread", seed=1)

# %%
trial = partial(resampling.fresh_trial, run.seed)
rows = run.simulate("half cohorts of fresh stand-ins", trial, 12 * resampling.TRIALS)
run.keep("table3", performance(rows, ["stand_in", "term", "estimator"]))

# %%
run.finish()
