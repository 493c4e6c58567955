import numpy as np
import pandas as pd

import riskset as rs
from riskset._book.reproduce.stored import read_results
from riskset._book.studies.epic import analysis, resampling
from riskset.simulation.replicates import stream


def test_the_other_methods_meet_the_cohorts_of_the_papers_experiment():
    people = analysis.population(rs.datasets.load("epic"))
    papers, ours = read_results("epic_resampling"), read_results("epic_resampling_methods")
    rng = stream(ours.run["seed"], "half cohorts", 0)
    prentice = analysis.prentice(analysis.half_cohort(people, rng)).summary()
    rng = stream(ours.run["seed"], "half cohorts", 0)
    augmented = pd.DataFrame(resampling.other_trial(people, "Augmented", rng))
    for results, name, fresh in [(papers, "Prentice", prentice), (ours, "Augmented", augmented)]:
        first = results["first_replicates"]
        stored = first[(first["replicate"] == 0) & (first["estimator"] == name)]
        np.testing.assert_allclose(fresh["estimate"], stored["estimate"], rtol=1e-5)
