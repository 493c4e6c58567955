# %% [markdown]
# # The weighted case-cohort estimators: precision on the Wilms cohort, and coverage
#
# These two simulations are the book's own, and reproduce no published table.

# %%
import riskset as rs
from riskset._book.reproduce.analyses import Run
from riskset._book.validation import weighting
from riskset.simulation.performance import performance, rejection_rates

run = Run("weighting", seed=1)

# %% [markdown]
# ## New subcohorts from the Wilms tumour cohort
#
# The cohort stays fixed, so the target is its own estimate. Intervals are built to cover the
# population's value, so their coverage of this target means little and is not kept.

# %%
target = rs.cox(weighting.WILMS_FORMULA, weighting.wilms()).summary()["estimate"]
rows = run.simulate("wilms subcohorts", weighting.redraw_wilms, 1000)
table = performance(rows.assign(truth=rows["term"].map(target)), ["subcohort", "method", "term"])
run.keep("wilms", table.drop(columns=["coverage", "coverage_mcse"]))

# %% [markdown]
# ## Coverage and the size of tests, in new cohorts with a known truth

# %%
rows = run.simulate("coverage", weighting.check_intervals, 2000)
estimates = rows[rows["test"].isna()]
estimates = estimates.assign(truth=estimates["term"].map(weighting.TRUTH))
run.keep("coverage", performance(estimates, ["method", "variance", "term"]))

# %%
run.keep("test_size", rejection_rates(rows.dropna(subset="test"), ["method", "variance", "test"]))

# %%
run.finish()
