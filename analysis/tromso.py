# %% [markdown]
# # Tesfay (2019): the incidence of myocardial infarction in Tromsø, by age, period and cohort
#
# The cohort is not public, so this runs on a stand-in with the thesis's patterns planted in it. It
# shows whether the methods recover them, and nothing about the people of Tromsø.

# %%
import pandas as pd

import riskset as rs
from riskset._book.reproduce.analyses import Run
from riskset._book.studies.tromso import simulation
from riskset._book.studies.tromso.analysis import incidence, seasons
from riskset._book.studies.tromso.stand_in import SURVEYS
from riskset.simulation.performance import curve_performance

run = Run("tromso", seed=1)
cohort = run.cohort("tromso")

# %% [markdown]
# ## Chapters 1 and 2: who took part, and when the infarctions came

# %%
attended = cohort.set_index("sex")[SURVEYS].set_axis(range(1, 7), axis=1)
first = attended * (attended.cumsum(axis=1) == 1)
attendance = {"attended": attended, "first_time": first}
attendance = {k: t.groupby("sex", observed=True).sum().stack() for k, t in attendance.items()}
run.keep("table1_1", pd.DataFrame(attendance).reset_index(names=["sex", "survey"]), fixed=True)
counts = cohort.groupby("sex", observed=True)["infarction"].agg(people="size", infarctions="count")
run.keep("table2_6", counts.reset_index(), fixed=True)

# %%
rates = {by: seasons.per_30_days(cohort, by) for by in ("month", "season")}
anova = {"2.8": seasons.block_anova(rates["month"]), "2.9": seasons.block_anova(rates["season"])}
run.keep("anova", pd.concat(anova, names=["table"]).reset_index(), fixed=True)
run.keep("table2_10", seasons.tukey(rates["season"]).reset_index(), fixed=True)
run.keep("tukey_months", seasons.tukey(rates["month"]).reset_index(), fixed=True)

# %% [markdown]
# ## Figures 4.1 to 4.7: age-period models

# %%
cells = incidence.modelled(incidence.lexis_table(cohort))
fits = incidence.age_period_fits(cells)
tables = {(ages, sex): incidence.estimates(f) for ages in fits for sex, f in fits[ages].items()}
run.keep("age_period", pd.concat(tables, names=["ages", "sex"]).reset_index(), fixed=True)

# %% [markdown]
# ## Tables 4.1 and 4.2, and Figure 4.8: the two sexes together

# %%
with run.if_possible("Tables 4.1 and 4.2, and Figure 4.8"):
    models = incidence.table4_1(cells)
    key = ["effects", "correlated"]
    criteria = rs.compare_fits(models.values()).set_axis(
        pd.MultiIndex.from_tuples(models, names=key)
    )
    run.keep("table4_1", criteria.reset_index(), fixed=True)
    linked = {effects: fit.hyperparameters() for (effects, c), fit in models.items() if c}
    linked = pd.concat(linked, names=["effects"]).reset_index()
    run.keep("table4_2", linked[linked["term"].str.startswith("correlation")], fixed=True)
    risks = {
        (correlated, scale): models["aPc", correlated].relative_risk(scale).loc["male"]
        for correlated in (False, True)
        for scale in ("age", "cohort")
    }
    risks = pd.concat(risks, names=["correlated", "scale", "level"])
    run.keep("figure4_8", risks.reset_index(), fixed=True)

# %% [markdown]
# ## The whole study, repeated

# %%
if run.on_stand_in:
    rows = run.simulate("repeated studies", simulation.repeat_incidence, 300)
    coverage = rows.groupby(["model", "rate"], sort=False).agg(
        replicates=("coverage", "size"),
        coverage=("coverage", "mean"),
        coverage_mcse=("coverage", "sem"),
        bias=("bias", "mean"),
        bias_mcse=("bias", "sem"),
        sd=("bias", "std"),
        width=("width", "mean"),
    )
    run.keep("coverage", coverage.reset_index())
    run.keep("recovery", curve_performance(rows.dropna(subset="part"), ["fit", "part", "level"]))

# %%
run.finish()
