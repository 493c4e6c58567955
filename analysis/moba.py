# %% [markdown]
# # Ding et al. (2014), Tables 3 to 5: PFOA and time to pregnancy in MoBa
#
# The sample is not public, so this runs on a stand-in with Table 5's estimates planted in it. It
# shows whether the methods recover them, and nothing about PFOA.

# %%
import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.studies.moba import analysis, simulation
from riskset._book.studies.moba.stand_in import planted
from riskset.simulation.performance import performance

run = Run("moba", seed=1)
everyone = run.cohort("moba")
women = analysis.complete(everyone)

# %% [markdown]
# ## Table 3: the women

# %%
means, counts = analysis.table3(everyone)
run.keep("table3_means", means.reset_index(), fixed=True)
run.keep("table3_counts", counts.reset_index(), fixed=True)

# %% [markdown]
# ## Tables 4 and 5, and the fecundability odds ratio

# %%
odds = {months: analysis.logistic(women, months) for months in analysis.CUT_POINTS}
run.keep("table4", pd.concat(odds, names=["months"]).reset_index(), fixed=True)
fits = analysis.table5(women, skip=True, quiet=run.on_stand_in)
hazards = {name: fit.summary() for name, fit in fits.items()}
run.keep("table5", pd.concat(hazards, names=["analysis"]).reset_index(), fixed=True)
run.keep("fecundability", analysis.fecundability(women).reset_index(), fixed=True)

# %% [markdown]
# ## The whole study, repeated

# %%
if run.on_stand_in:
    rows = run.simulate("repeated studies", simulation.repeat_study, 500)
    cox = rows[~rows["analysis"].str.startswith("logistic")]
    run.keep(
        "recovery", performance(cox.assign(truth=cox["term"].map(planted())), ["analysis", "term"])
    )
    pfoa = rows[rows["term"] == "pfoa"].assign(found=lambda t: t["lower"] * t["upper"] > 0)
    power = pfoa.groupby("analysis", sort=False).agg(
        mean=("estimate", "mean"), power=("found", "mean")
    )
    run.keep("power", power.reset_index())

# %%
run.finish()
