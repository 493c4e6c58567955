# %% [markdown]
# # Pairings: estimators with calibration, a second outcome, imputation and predicted survival
#
# These simulations are the book's own, and reproduce no published table.

# %%
from functools import partial

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.validation import pairings

run = Run("pairings", seed=1)

# %%
rows = [
    run.simulate("designs", pairings.design_trial, 1000),
    run.simulate("Fine-Gray", pairings.fine_gray_trial, 1000),
    run.simulate("imputation", pairings.imputation_trial, 200),
    run.simulate("pooling", pairings.pooling_trial, 1000),
]
for model in pairings.MODELS:
    trial = partial(pairings.prediction_trial, model)
    rows.append(run.simulate(model, trial, 200 if model in pairings.SLOW else 1000))
run.keep("coverage", pairings.summarise(pd.concat(rows)))

# %%
run.finish()
