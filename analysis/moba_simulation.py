# %% [markdown]
# # Ding et al. (2014), Tables 1 and 2: outcome-dependent sampling in simulation
#
# These need no restricted data, so they are reproductions.

# %%
from dataclasses import asdict

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.studies.moba.simulation import KEYS, settings
from riskset.simulation.performance import performance

run = Run("moba_simulation", seed=1)

# %%
for table, replicates in [(1, 2000), (2, 1000)]:
    parts = []
    for setting in settings(table):
        trial = setting.table1_trial if table == 1 else setting.table2_trial
        rows = run.simulate(f"Table {table}: {setting.label}", trial, replicates)
        errors = rows.groupby(["estimator", "term"], sort=False)["se"].sem().to_numpy()
        part = performance(rows, ["estimator", "term"]).assign(mean_se_mcse=errors)
        parts.append(part.assign(**asdict(setting)).set_index(KEYS))
    run.keep(f"table{table}", pd.concat(parts).reset_index())

# %%
run.finish()
