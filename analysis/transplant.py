# %% [markdown]
# # Cai and Kim (2022): case-cohort regression with competing risks, after transplant
#
# The cohort is not public, so this runs on a stand-in with the paper's full-cohort hazard ratios
# planted in it. It shows whether the method recovers them, and nothing about real patients.

# %%
import pandas as pd

import riskset as rs
from riskset._book.reproduce.analyses import Run
from riskset._book.studies.transplant import simulation
from riskset._book.studies.transplant import stand_in as transplant
from riskset._book.studies.transplant.analysis import FORMULA, paper_fit
from riskset.simulation.performance import performance, rejection_rates

run = Run("transplant", seed=1)
cohort = run.cohort("transplant")

# %% [markdown]
# ## Figure 2 and Table 1: who was sampled

# %%
flow = cohort.groupby(["subcohort", "cause"]).size().reset_index(name="people")
run.keep("figure2", flow, fixed=True)

# %%
frequencies = {
    factor: cohort.groupby(factor, observed=True)["subcohort"].agg(cohort="size", subcohort="sum")
    for factor in transplant.FACTORS
}
run.keep("table1", pd.concat(frequencies, names=["factor", "level"]).reset_index(), fixed=True)

# %% [markdown]
# ## Table 2: the full cohort beside the case-cohort sample

# %%
fits = {
    "full cohort": rs.cox(FORMULA, cohort),
    "case-cohort": paper_fit(cohort)
    if run.on_stand_in  # the paper's weight of 5 suits only its own sampling fraction
    else rs.case_cohort(FORMULA, cohort, subcohort="subcohort", method="kalbfleisch-lawless"),
}
for name, part in [("table2", "summary"), ("joint_tests", "wald_tests"), ("ph_tests", "ph_test")]:
    with run.if_possible(f"{name}.csv"):
        tables = {analysis: getattr(fit, part)() for analysis, fit in fits.items()}
        run.keep(name, pd.concat(tables, names=["analysis"]).reset_index(), fixed=True)

# %% [markdown]
# ## The whole study, repeated

# %%
if run.on_stand_in:
    rows = run.simulate("repeated studies", simulation.repeat_study, 2000)
    estimates = rows[rows["test"].isna()]
    estimates = estimates.assign(truth=estimates["term"].map(transplant.planted()))
    run.keep("recovery", performance(estimates, ["analysis", "term"]))

# %%
if run.on_stand_in:
    run.keep(
        "rejections", rejection_rates(rows.dropna(subset="test"), ["analysis", "test", "term"])
    )

# %%
run.finish()
