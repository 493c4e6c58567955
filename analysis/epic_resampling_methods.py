# %% [markdown]
# # Yiu et al. (2021), section 4.3, extended: other methods on the same half cohorts
#
# The seed and the stream are those of `epic_resampling`, so replicate *i* here has the cohort of
# replicate *i* there. The slow methods meet only the first few.

# %%
from functools import partial

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.studies.epic import analysis, resampling
from riskset._book.studies.epic import stand_in as epic
from riskset.simulation.performance import performance
from riskset.simulation.replicates import stream

run = Run("epic_resampling_methods", seed=1)
people = analysis.population(run.cohort("epic"))
truth = analysis.resampling_truth(people, stream(run.seed, "truth", 0))

# %%
parts = []
for estimator, count in resampling.REPLICATES.items():
    task = partial(resampling.other_trial, people, estimator)
    parts.append(run.simulate(f"half cohorts, {estimator}", task, count, like="half cohorts"))
rows = pd.concat(parts)
rows = rows.assign(truth=rows["term"].map(truth))

# %%
acids = rows[rows["term"].isin(epic.ACIDS)]
run.keep("acids", performance(acids, ["term", "estimator"]))
run.keep("estimates", rows[["replicate", "estimator", "term", "estimate"]].round(4))
fits = rows.drop_duplicates(["estimator", "replicate"]).groupby("estimator", sort=False)
summary = fits.agg(
    replicates=("warned", "size"), warned=("warned", "mean"), seconds=("seconds", "median")
)
run.keep("fits", summary.reset_index())

# %%
run.finish()
