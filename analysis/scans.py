# %% [markdown]
# # False alarms and false discoveries in scans of 2,000 markers
#
# The people and their deaths are flchain's, resampled. The markers are simulated on them.

# %%
from functools import partial

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.validation import scans

run = Run("scans", seed=1)

# %%
rows = pd.concat(
    run.simulate(f"{design}, {shape}", partial(scans.one_scan, design, shape), 150)
    for design, shape in scans.SETTINGS
)
run.keep("rates", scans.rates(rows))

# %%
run.finish()
