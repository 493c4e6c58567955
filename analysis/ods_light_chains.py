# %% [markdown]
# # Outcome-dependent samples of a public cohort, beside its full-cohort answer
#
# Free light chains and death in flchain. Everyone was measured, so the answer is known.

# %%
import riskset as rs
from riskset._book.reproduce.analyses import Run
from riskset._book.validation.ods_light_chains import (
    LIGHT_CHAINS,
    light_chain_cohort,
    sample_light_chains,
)
from riskset.simulation.performance import performance

run = Run("ods_light_chains", seed=1)
whole = rs.cox(LIGHT_CHAINS, light_chain_cohort()).summary()["estimate"]

# %%
rows = run.simulate("samples", sample_light_chains, 1000)
run.keep("samples", performance(rows.assign(truth=rows["term"].map(whole)), ["analysis", "term"]))

# %%
run.finish()
