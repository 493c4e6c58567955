# %% [markdown]
# # Tesfay (2019): survival after myocardial infarction in Tromsø
#
# The cohort is not public, so this runs on a stand-in with the thesis's counts and its hazard ratio
# for sex planted in it. It shows whether the methods recover them, and nothing about real patients.

# %%
import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.studies.tromso import simulation
from riskset._book.studies.tromso.analysis import survival
from riskset.simulation.performance import curve_performance, performance

run = Run("tromso_survival", seed=1)
cohort = run.cohort("tromso")
patients = survival.patients_by_row(cohort)

# %% [markdown]
# ## Tables 2.2 to 2.4, and 5.1

# %%
run.keep("table2_3", survival.ages_at_death(cohort).reset_index(), fixed=True)
run.keep("table2_4", survival.table2_4(patients).reset_index(), fixed=True)
run.keep("table5_1", survival.table5_1(patients).reset_index(), fixed=True)

# %% [markdown]
# ## Model (5.10), and the same model from enrolment and the second week

# %%
with run.if_possible("Model (5.10), with Figures 5.8 and 5.9"):
    fits = survival.fit_both(patients)
    ratios = {name: fit.summary() for name, fit in fits.items()}
    run.keep("hazard_ratio", pd.concat(ratios, names=["analysis"]).reset_index(), fixed=True)
    baselines = {name: fit.baseline_hazard().set_index("start") for name, fit in fits.items()}
    run.keep("figure5_8", pd.concat(baselines, names=["analysis"]).reset_index(), fixed=True)
    effects = {(name, c): fit.effect(c) for name, fit in fits.items() for c in ("age", "year")}
    effects = pd.concat(effects, names=["analysis", "covariate", "level"])
    run.keep("figure5_9", effects.reset_index(), fixed=True)

# %% [markdown]
# ## The whole study, repeated

# %%
if run.on_stand_in:
    rows = run.simulate("repeated studies", simulation.repeat_survival, 200)
    sex = rows["term"] == survival.MALE
    run.keep("recovery", performance(rows[sex], ["analysis"]))
    run.keep("curves", curve_performance(rows[~sex], ["analysis", "term", "level"]))

# %% [markdown]
# ## Pointwise intervals and simultaneous bands

# %%
if run.on_stand_in:
    rows = run.simulate("bands", simulation.band_trial, 2000)
    covered = rows.groupby(["people", "limits", "level"], sort=False)["covered"]
    run.keep("bands", covered.agg(replicates="size", coverage="mean").reset_index())

# %%
run.finish()
