"""500 studies of every frequentist design on the Wilms tumour cohort."""

import time

from measure import machine

import riskset as rs
from riskset._book.validation.weighting import WILMS_FORMULA, wilms

if __name__ == "__main__":
    print(machine())
    start = time.perf_counter()
    result = rs.compare_designs(WILMS_FORMULA, wilms(), budget=1200, strata="local", seed=1)
    fits = len(result.summary().groupby(["design", "estimator"]))
    print(f"{result.replicates} studies of {fits} fits each: {time.perf_counter() - start:.0f} s")
