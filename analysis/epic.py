# %% [markdown]
# # Yiu et al. (2021), section 4.4: fatty acids and diabetes, with Table 4 and Figures 3 to 5
#
# The EPIC-Norfolk data are not public, so this runs on a stand-in with Table 4's hazard ratios
# planted in it. It shows whether the method recovers them, and nothing about fatty acids.

# %%
import pandas as pd

import riskset as rs
from riskset._book.reproduce.analyses import Run
from riskset._book.studies.epic import analysis
from riskset._book.studies.epic import stand_in as epic
from riskset.simulation.performance import estimate_rows

run = Run("epic", seed=1)
cohort = run.cohort("epic")

# %% [markdown]
# ## The left half of Table 4, and Figure 3

# %%
run.keep("description", epic.describe(cohort).reset_index(), fixed=True)

# %%
raw = cohort.loc[cohort["subcohort"] == 1, epic.ACIDS].dropna()
correlations = {"raw": raw.corr(), "log-ratio": rs.alr(raw, parts=epic.ACIDS).corr()}
run.keep("figure3", pd.concat(correlations, names=["scale", "term"]).reset_index(), fixed=True)

# %% [markdown]
# ## The right half of Table 4, and Figure 4, by the marginal sampler

# %%
fit = analysis.fit(epic.prepare(cohort), seed=run.seed)
table = pd.DataFrame(estimate_rows(fit)).join(fit.summary()["prob_below_1"], on="term")
run.keep("table4", table, fixed=True)

# %% [markdown]
# ## Figure 5: three chains of Algorithm 3, a million iterations each

# %%
if run.on_stand_in:
    rows = run.run_chains("Algorithm 3", analysis.long_chain, 3, 1_000_000)
    run.keep("long_chains", rows.dropna(subset="term").dropna(axis="columns"))
    run.keep("figure5", rows.dropna(subset="iteration").dropna(axis="columns").round(3))

# %% [markdown]
# ## Appendix E, from the printed Table 4

# %%
steps = analysis.appendix_e().rename_axis("quantity").reset_index(name="value")
run.keep("appendix_e", steps, fixed=True)

# %%
run.finish()
