"""The augmented fit beside a Cox fit to the whole cohort, at EPIC's size and up to a million."""

import numpy as np
import pandas as pd
from measure import machine, median_seconds, peak_megabytes

import riskset as rs
from riskset._book.studies.epic import analysis, stand_in

DESIGN = rs.design.case_cohort("subcohort")
SIZES = (22_219, 100_000, 1_000_000)


def study(size: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A cohort like EPIC's with every acid known, and the same with a 4% subcohort measured."""
    rng = np.random.default_rng(1)
    people = analysis.population(rs.datasets.load("epic")).drop(columns="subcohort")
    cohort = people.iloc[rng.integers(len(people), size=size)].reset_index(drop=True)
    blurred = [*stand_in.ACIDS, "days"]  # so that no two people are alike
    cohort[blurred] += rng.uniform(0, 0.1, (size, len(blurred)))
    sample = rs.draw.case_cohort(analysis.FORMULA, cohort, size=size // 25, seed=rng)
    sample.loc[~sample["measured"], stand_in.ACIDS] = np.nan
    return cohort, sample


def compare(size: int) -> None:
    """Time both, in turn."""
    cohort, sample = study(size)
    jobs = {
        "cox": lambda: rs.cox(analysis.FORMULA, cohort),
        "augmented": lambda: rs.augmented_cox(
            analysis.FORMULA, sample, design=DESIGN, auxiliary=analysis.AUXILIARY
        ),
    }
    plain, augmented = median_seconds(jobs, rounds=3).values()
    print(
        f"{size:9,} people: cox {plain:5.2f} s, augmented {augmented:5.2f} s "
        f"({augmented / plain:.1f}×, {1e6 * augmented / size:.0f} µs a person), "
        f"{peak_megabytes(jobs['augmented']):,.0f} MB"
    )


if __name__ == "__main__":
    print(f"Augmented Cox regression, 9 expensive and 7 cheap terms ({machine()})")
    for size in SIZES:
        compare(size)
