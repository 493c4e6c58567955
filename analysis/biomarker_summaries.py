# %% [markdown]
# # The C-index, calibration and a marker's distribution under each design, on flchain
#
# The cohort is real. Each replicate resamples it, so an interval should cover the real cohort's
# value 95% of the time.

# %%
from riskset._book.reproduce.analyses import Run
from riskset._book.validation import biomarker_summaries
from riskset.simulation.performance import performance, rejection_rates

run = Run("biomarker_summaries", seed=1)

# %%
rows = run.simulate("coverage", biomarker_summaries.trial, 500)
estimates = rows[rows["test"].isna()]
estimates = estimates.assign(truth=estimates["term"].map(biomarker_summaries.truth()))
run.keep("coverage", performance(estimates, ["design", "term"]))
run.keep("test_size", rejection_rates(rows.dropna(subset="test"), ["test"]))

# %% [markdown]
# ## Do the calibration plot's intervals cover the real cohort's risk in each group?

# %%
rows = run.simulate("calibration", biomarker_summaries.calibration_trial, 500)
run.keep("calibration", performance(rows, ["design", "term"]))

# %%
run.finish()
