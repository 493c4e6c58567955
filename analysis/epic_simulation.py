# %% [markdown]
# # Yiu et al. (2021), section 3: the simulation of Table 2 and the timings of Figure 1
#
# This needs no restricted data, so it can agree with the paper or fail to.

# %%
import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.studies.epic import simulation
from riskset.simulation.performance import performance, relative_efficiency

run = Run("epic_simulation", seed=1)

# %% [markdown]
# ## Table 2: six settings, 2,000 trials each, and 21,000 iterations of Algorithm 1 a trial

# %%
tables, acceptance = {}, {}
for setting in simulation.SETTINGS:
    rows = run.simulate(setting.label, setting.trial, 2000).assign(truth=setting.beta)
    table = performance(rows, ["estimator"]).set_index("estimator")
    tables[setting.label] = table.join(relative_efficiency(rows, "estimator", "Full"))
    acceptance[setting.label] = rows["accepted"].describe(percentiles=[0.05, 0.5, 0.95])

run.keep("table2", pd.concat(tables, names=["setting"]).reset_index())

# %%
run.keep("acceptance", pd.DataFrame(acceptance).T.reset_index(names="setting"))

# %% [markdown]
# ## Figure 1: time against the size of the cohort, 100 trials at each

# %%
rows = run.simulate("timings", simulation.timings, 100)
spread = rows.groupby(["program", "n"])["seconds"].quantile([0.05, 0.5, 0.95]).unstack()
run.keep("figure1", spread.set_axis(["low", "median", "high"], axis=1).reset_index())

# %%
run.finish()
