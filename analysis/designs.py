# %% [markdown]
# # Sampling designs: the Wilms answer of R's survey vignette, and every estimator under each design
#
# The Wilms fits are real data beside a published answer. The simulations are the book's own.

# %%
import pandas as pd

import riskset as rs
from riskset._book.reproduce.analyses import Run
from riskset._book.validation import designs
from riskset.simulation.performance import performance, rejection_rates

run = Run("designs", seed=1)

# %% [markdown]
# ## The Wilms tumour study

# %%
wilms, formula = rs.datasets.load("nwtco"), designs.WILMS_PUBLISHED
fits = {
    "full cohort": rs.cox(formula, wilms),
    "two-phase": rs.cox(formula, wilms, design=rs.design.case_cohort("in.subcohort")),
    "lin-ying": rs.case_cohort(formula, wilms, subcohort="in.subcohort", method="lin-ying"),
}
summaries = pd.concat({name: fit.summary() for name, fit in fits.items()}, names=["analysis"])
run.keep("wilms", summaries.reset_index(), fixed=True)

# %% [markdown]
# ## Do the intervals cover, and do the tests hold their level?

# %%
rows = run.simulate("coverage", designs.coverage_trial, 500)
estimates = rows[rows["test"].isna()]
estimates = estimates.assign(truth=estimates["term"].map(designs.truth()))
run.keep("coverage", performance(estimates, ["design", "term"]))
run.keep("test_size", rejection_rates(rows.dropna(subset="test"), ["design", "test"]))

# %% [markdown]
# ## Nested case-control and case-cohort studies of one cohort, at one cost

# %%
rows = run.simulate("side by side", designs.side_by_side_trial, 500)
rows = rows.assign(truth=rows["death"].map(designs.light_chain_truth()))
run.keep("side_by_side", performance(rows, ["death", "design"]))

# %%
run.finish()
