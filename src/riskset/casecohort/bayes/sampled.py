"""Whether a study's blanks are those of its design, and the design's weights."""

from typing import Any

import numpy as np

from riskset.casecohort.bayes.reading import Study
from riskset.casecohort.imputation.fillers import refuse_unlike_the_sample
from riskset.data.arrays import Floats
from riskset.data.errors import DataError, held_warnings, listing
from riskset.data.formulas.parsing import SurvivalFormula
from riskset.design.base import Design, measure


def design_weights(
    study: Study, formula: SurvivalFormula, data: Any, design: Design | None, id: str | None
) -> Floats | None:
    """The measured people's weights, if there is a design. The table must be its whole cohort."""
    weight = None if design is None else _weights(study, formula, data, design, id)
    if study.measured.all() and (weight is None or not weight.all()):
        raise DataError(
            f"Nobody is blank in {listing(study.expensive.columns)}, so there is nothing to "
            "impute. If the table is only the sample, add the other people, with blanks. If a code "
            "such as 0 stands for no measurement, make it blank. If the whole cohort was measured, "
            'use cox, or say so with design=rs.design.two_phase("measured") and a column of 1s.'
        )
    return None if weight is None else weight[study.measured]


def _weights(
    study: Study, formula: SurvivalFormula, data: Any, design: Design, id: str | None
) -> Floats:
    if getattr(design, "_subset", ()):
        raise DataError(
            "bayes_case_cohort cannot fit a design's subset. If the condition is known for "
            "everyone, select those rows of the table and leave out design. If it needs a measured "
            "value, use cox with this design."
        )
    with held_warnings():  # the study was read from the same table, and has warned
        sample = measure(formula, data, design, id=id)
    if not sample.weighting.roll.is_whole:
        raise DataError(
            "The design's cohort has people who are not in the table, and this method needs "
            "everyone. Add them, with blanks, or fit the sample by cox with this design."
        )
    by_row = np.zeros(len(study.table.labels))
    by_row[sample.table.positions] = sample.weight
    weight: Floats = by_row[study.table.positions]
    refuse_unlike_the_sample(formula.right.covariates, study.table, weight, ())
    return weight
