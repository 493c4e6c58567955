# %% [markdown]
# # Classical age-period-cohort models: Belgian lung cancer and British mesothelioma
#
# Real data beside the answers in the vignettes of R's apc package. Nothing is simulated.

# %%
import pandas as pd

import riskset as rs
from riskset._book.reproduce.analyses import Run
from riskset._book.validation.classical_apc import cohort_forecast

run = Run("classical_apc", seed=1)
belgium, britain = rs.datasets.load("lung_be"), rs.datasets.load("mesothelioma_gb")

# %%
tables = {
    "lung_be": rs.apc_deviances(belgium),
    "mesothelioma_gb": rs.apc_deviances(britain, exposure=None),
}
deviances = pd.concat(tables, names=["table"])[["deviance", "df"]]
run.keep("deviances", deviances.reset_index(), fixed=True)

# %% [markdown]
# ## Deaths still to come, in the cohorts that the table has seen

# %%
run.keep("forecast", cohort_forecast(britain, years=40), fixed=True)

# %%
run.finish()
