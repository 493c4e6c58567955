# %% [markdown]
# # The Bayesian case-cohort fit's checks: false alarms, power and remedies
#
# This experiment is the book's own, and reproduces no published table. Each estimate of the
# marker's effect is compared with that of its own full cohort, so coverage is not kept.

# %%
from functools import partial

import pandas as pd

from riskset._book.reproduce.analyses import Run
from riskset._book.validation import bayes_checks
from riskset.simulation.performance import performance

run = Run("bayes_checks", seed=1)

# %%
replicates = (
    dict.fromkeys(bayes_checks.RIGHT, 100)
    | dict.fromkeys(bayes_checks.RIGHT_FLEXIBLE, 30)
    | dict.fromkeys(bayes_checks.FAULTS, 20)
)
rows = pd.concat(
    run.simulate(world, partial(bayes_checks.replicate, world=world), count).assign(world=world)
    for world, count in replicates.items()
)
run.keep("alarms", bayes_checks.alarms(rows))

# %%
errors = performance(rows[rows["world"].isin(bayes_checks.FAULTS)], ["world", "analysis"])
run.keep("errors", errors.drop(columns=["truth", "coverage", "coverage_mcse"]))

# %%
run.finish()
