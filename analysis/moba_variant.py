# %% [markdown]
# # Ding et al. (2014), Table 1: a lead on EMSELE's printed standard errors
#
# At 90% censoring, the paper's formula gives standard errors a little above those that it prints.
# This fits the samples of `moba_simulation` again, reading the cumulative hazard one jump later at
# each supplemental case's time. That was the best of about 20 variants, so agreement is no proof.

# %%
from dataclasses import asdict

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.studies.moba.simulation import KEYS, settings
from riskset.simulation.performance import performance

run = Run("moba_variant", seed=1)

# %%
parts = []
for setting in settings(1):
    # The same seed and label give the same samples as in moba_simulation.
    rows = run.simulate(f"Table 1: {setting.label}", setting.later_jump_trial, 2000)
    errors = rows.groupby("term", sort=False)["se"].sem().to_numpy()
    part = performance(rows, ["term"]).assign(mean_se_mcse=errors)
    parts.append(part.assign(**asdict(setting)).set_index(KEYS))
run.keep("table1", pd.concat(parts).reset_index())

# %%
run.finish()
