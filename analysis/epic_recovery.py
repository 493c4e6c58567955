# %% [markdown]
# # Yiu et al. (2021), section 4.4, repeated: bias and coverage over fresh stand-ins
#
# Each replicate is a new cohort with the paper's counts and Table 4's hazard ratios planted in it.
# The unweighted fit ignores the design, and is there to show that a wrong analysis is caught.

# %%
from riskset._book.reproduce.analyses import Run
from riskset._book.studies.epic import resampling
from riskset._book.studies.epic import stand_in as epic
from riskset.simulation.performance import performance

run = Run("epic_recovery", seed=1)

# %%
rows = run.simulate("repeated studies", resampling.repeat_study, 200)
rows = rows.assign(truth=rows["term"].map(epic.planted()))
run.keep("recovery", performance(rows, ["estimator", "term"]))

# %%
run.finish()
