# %% [markdown]
# # Beyond the papers: checks of the power formula, absolute risks, Fine-Gray and projections
#
# These simulations are the book's own, and reproduce no published table.

# %%
from dataclasses import asdict

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.validation import extensions
from riskset.simulation.performance import performance

run = Run("extensions", seed=1)

# %%
powers = []
for setting in extensions.POWER_SETTINGS:
    p = run.simulate(f"power {tuple(asdict(setting).values())}", setting.trial, 2000)["p"]
    powers.append(asdict(setting) | {"replicates": len(p), "simulated": (p < 0.05).mean()})
run.keep("power", pd.DataFrame(powers))

# %%
for name, trial in {
    "risks": extensions.risk_trial,
    "fine_gray": extensions.fine_gray_trial,
}.items():
    run.keep(name, performance(run.simulate(name, trial, 1000), ["analysis", "term"]))

# %%
rows = run.simulate("lost assays", extensions.lost_assay_trial, 1000)
run.keep("lost_assays", performance(rows, ["cohort", "analysis", "term"]))

# %%
rows = run.simulate("projections", extensions.projection_trial, 300)
covered = rows.groupby(["truth", "ahead"], sort=False)["covered"]
run.keep("projections", covered.agg(replicates="size", coverage="mean").reset_index())

# %%
run.finish()
