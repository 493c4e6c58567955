# %% [markdown]
# # Yiu et al. (2021), section 4.3: the resampling experiment of Table 3 and Figure 2
#
# The paper resamples its real subcohort, and this resamples the stand-in's. The two populations
# differ, so the tables can be alike in kind and not in their numbers.

# %%
from functools import partial

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.studies.epic import analysis
from riskset._book.studies.epic import stand_in as epic
from riskset.simulation.performance import performance, relative_efficiency
from riskset.simulation.replicates import stream

run = Run("epic_resampling", seed=1)
people = analysis.population(run.cohort("epic"))

# %% [markdown]
# ## The truth, from 2,000,000 resampled rows

# %%
truth = analysis.resampling_truth(people, stream(run.seed, "truth", 0))
run.keep("truth", truth.reset_index(), fixed=True)

# %% [markdown]
# ## Table 3 and Figure 2: 200 cohorts of half the size

# %%
rows = run.simulate("half cohorts", partial(analysis.resampling_trial, people), 200)
acids = rows[rows["term"].isin(epic.ACIDS)]
acids = acids.assign(truth=acids["term"].map(truth))
is_control = acids["estimator"] == analysis.CONTROL
control, acids = acids[is_control], acids[~is_control]
run.keep("figure2", acids[["replicate", "estimator", "term", "estimate"]].round(4))

# %%
gains = {t: relative_efficiency(part, "estimator", "Prentice") for t, part in acids.groupby("term")}
table = performance(acids, ["term", "estimator"])
run.keep("table3", table.join(pd.concat(gains), on=["term", "estimator"]))

# %% [markdown]
# ## The scorecard's negative control: a fit that ignores the design

# %%
if run.on_stand_in:
    run.keep("control", performance(control, ["term", "estimator"]))

# %% [markdown]
# ## The paper's own sampler, at the paper's length, on the first four of those cohorts

# %%
if run.on_stand_in:
    slow = run.run_chains(
        "Algorithm 3", partial(analysis.sampler_check, people), 4, 400_000, like="half cohorts"
    )
    fast = rows[(rows["estimator"] == "Bayes") & rows["replicate"].isin(slow["replicate"])]
    run.keep("sampler_check", pd.concat([fast, slow]))

# %%
run.finish()
