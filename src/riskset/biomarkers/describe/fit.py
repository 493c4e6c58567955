"""The table of characteristics, for a design or a whole cohort."""

from collections.abc import Sequence
from typing import Any

from riskset.biomarkers.describe.result import Description
from riskset.biomarkers.describe.study import Study
from riskset.biomarkers.describe.variables import Variable, characteristics
from riskset.data.errors import DataError, column_names, listing, suggestion
from riskset.data.formulas.parsing import parse_survival
from riskset.design.base import Design


def describe(
    formula: str,
    data: Any,
    *,
    design: Design | None = None,
    medians: str | Sequence[str] | None = None,
    id: str | None = None,
) -> Description:
    """Describe the cases, those whom they are compared with, and the cohort.

    The comparison group is the subcohort with its cases, the controls of a nested case-control
    study, the sampled non-cases of a two-phase one, or a whole cohort's non-cases. It is described
    as it was drawn, without weights, so a stratified or matched one need not resemble the cohort.

    Each variable is described by itself, and its blanks are counted and cost no other variable a
    person. One that was collected from the whole cohort is described from everyone who has it. One
    that only the sample has is weighted, with its blanks weighted up as in `cox`. One that no case
    has, or no non-case, has no estimate for the cohort.

    Parameters
    ----------
    formula
        ``"Surv(time, event) ~ age + sex + C(stage)"``. Text, categories and ``C(...)`` are counted
        by level, and so is a true/false or 0/1 column.
    data
        A pandas or Polars frame. A variable counts as collected from the whole cohort if those
        outside the sample have it at least four fifths as often as those in it, and do not all
        have one value.
    design
        How the people were sampled, from `riskset.design`. With a subset, every group is that part
        of it. A subset that only the sample can be placed in makes every variable a weighted one.
    medians
        The numbers to print as medians and quartiles, leaving the rest as means and sds. By
        default each is printed both ways. The summary always has both.
    id
        A column that identifies people, needed if anyone has several rows. A person is described
        by their earliest value, and by the times and the event of their whole follow-up.

    Returns
    -------
    Description

    Raises
    ------
    DataError
        If blanks that no design explains move the share of cases by over ten percentage points.

    Examples
    --------
    >>> import riskset as rs
    >>> children = rs.datasets.load("nwtco")
    >>> sampled = children["in.subcohort"].astype(bool) | (children["rel"] == 1)
    >>> children["unfavourable"] = (children["histol"] == 2).where(sampled)
    >>> design = rs.design.case_cohort("in.subcohort")
    >>> table = rs.describe("Surv(edrel, rel) ~ age + unfavourable", children, design=design)
    >>> table.summary()["estimate"].xs("% yes", level="statistic").round(1).tolist()
    [34.0, 11.7, 12.3]
    """
    parsed = parse_survival(formula)
    expressions = characteristics(parsed)
    study = Study.of(parsed, data, design, id)
    cells = tuple(cell for expression in expressions for cell in study.cells(expression))
    return Description(
        formula=formula,
        _description=study.sample.description[:1],
        _sizes=study.sizes,
        _cells=cells,
        _medians=None if medians is None else _chosen(medians, [cell.variable for cell in cells]),
    )


def _chosen(medians: str | Sequence[str], variables: list[Variable]) -> frozenset[str]:
    numbers = [variable for variable in variables if not variable.levels]
    names = {v.label: v.name for v in numbers} | {v.name: v.name for v in numbers}
    wanted = column_names("medians", medians)
    for name in wanted:
        if name not in names:
            raise DataError(
                f"medians names {name!r}, which is not one of the formula's numbers: "
                f"{listing(dict.fromkeys(names.values()), most=12)}.{suggestion(name, names)}"
            )
    return frozenset(names[name] for name in wanted)
