"""Survival averaged over a fit's own cohort, with some covariates set alike for everyone."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Bools, Floats, small_table
from riskset.data.errors import DataError, check_level, listing
from riskset.data.histories import Histories, refuse_if_split
from riskset.design.influence import Influence, Part
from riskset.formula.new_people import People
from riskset.inference.probability_intervals import log_log_limits
from riskset.prediction.baseline_hazard import CoxHazards

_COLUMNS = ("time", "survival", "se", "lower", "upper", "difference")


def standardised_survival(
    hazards: CoxHazards, times: Any, setting: Any, level: float
) -> pd.DataFrame:
    """A curve for each combination of the values set, and its difference from the first."""
    check_level(level)
    settings, follow_up = read_settings(setting, hazards.coding.terms.columns), hazards.follow_up
    frame = follow_up.table.frame.set_axis(follow_up.table.index)
    cohorts = [hazards.coding.people(with_values(frame, one)) for one in settings]
    wanted, *_ = [hazards.read_times(times, people, tabulated=False) for people in cohorts]
    fit = hazards.baseline[0]
    weight = fit.unsorted(fit.point.model.risk_weight) * first_rows(hazards, cohorts)

    value, se, contrast_se = np.zeros((3, len(settings), len(wanted)))
    for block in hazards.blocks(len(wanted)):
        means = [_mean(hazards, people, weight, wanted[block]) for people in cohorts]
        less_the_first = means[0][1] @ -np.eye(len(block))
        for i, (mean, influence) in enumerate(means):
            value[i, block], se[i, block] = mean, influence.se()
            contrast_se[i, block] = (influence + less_the_first).se() if i else 0
    lower, upper = log_log_limits(value, se, level)
    columns = {"survival": value, "se": se, "lower": lower, "upper": upper}
    if len(settings) > 1:
        difference, margin = value - value[0], special.ndtri((1 + level) / 2) * contrast_se
        columns |= {"difference": difference, "difference_se": contrast_se}
        columns |= {
            "difference_lower": difference - margin,
            "difference_upper": difference + margin,
        }
    table = {}
    for name in settings[0]:
        heading = f"{name} set" if name in _COLUMNS else name
        table[heading] = [one[name] for one in settings for _ in wanted]
    flat = {name: values.ravel() for name, values in columns.items()}
    return small_table(table | {"time": np.tile(wanted, len(settings))} | flat)


def _mean(
    hazards: CoxHazards, people: People, weight: Floats, times: Floats
) -> tuple[Floats, Influence]:
    """The weighted mean of the people's curves. The fit moves it, and so does who is in it."""
    robust, share = hazards.robust or hazards.follow_up.sampled, weight / weight.sum()
    x, ratio = hazards.relative(people.x)[0], hazards.ratios(people.x, people.offset)
    curves, influence = np.zeros((len(people), len(times))), Influence()
    for stratum in np.unique(people.stratum).tolist():
        hazard, who = hazards.hazard(stratum), people.stratum == stratum
        g = (hazard.times[:, None] <= times).astype(float)
        base = hazard.jumps @ g
        curves[who] = np.exp(-np.outer(ratio[who], base))
        slope = -(share * ratio)[who, None] * curves[who]
        combination = np.vstack([np.diag(slope.sum(axis=0)), x[who].T @ slope * base])
        influence += hazards.influence(stratum, g, robust) @ combination
    mean = share @ curves
    if not robust:  # any weights count people
        own = np.sqrt(share / weight.sum())[:, None] * (curves - mean)
        return mean, influence + Influence((Part(own, "covariates"),))
    fit, rows = hazards.baseline
    own = (share[:, None] * (curves - mean))[fit.order]
    return mean, influence + rows.influence(fit, own, own, True)


def first_rows(hazards: CoxHazards, cohorts: list[People]) -> Bools:
    """Mark each person's earliest row, so that each person counts once."""
    follow_up = hazards.follow_up
    outcome, first = follow_up.outcome, np.ones(len(follow_up.table), dtype=bool)
    if outcome.entry is None:
        return first
    if follow_up.unit is None:
        refuse_if_split(outcome)
        return first
    before, after = Histories(outcome, follow_up.unit).pairs
    for people in cohorts:
        coded = np.column_stack([people.x, people.offset, people.stratum])
        if not np.array_equal(coded[before], coded[after]):
            raise DataError(
                "A covariate changes during follow-up, so a person has no one survival curve to "
                "average. Use a model whose covariates are fixed at entry."
            )
    first[after] = False
    return first


def read_settings(setting: Any, columns: list[str]) -> list[dict[str, Any]]:
    """Each combination of the values that ``set`` gives to some of these columns."""
    setting = {} if setting is None else setting
    if not isinstance(setting, Mapping):
        raise DataError('set must map columns to values, as in {"treated": [0, 1]}.')
    if unknown := [name for name in setting if name not in columns]:
        raise DataError(
            f"The model has no covariate {listing(unknown)}; it has {listing(columns)}."
        )
    if any(isinstance(values, pd.Series) for values in setting.values()):
        raise DataError(
            "Each value in set is given to everyone. List the values, and not a column."
        )
    lists = [list(v) if pd.api.types.is_list_like(v) else [v] for v in setting.values()]
    if not all(lists):
        raise DataError("Give at least one value for each column in set.")
    return [dict(zip(setting, values, strict=True)) for values in product(*lists)]


def with_values(frame: pd.DataFrame, values: dict[str, Any]) -> pd.DataFrame:
    """The same people, with these values given to all."""
    return frame.assign(**{name: pd.Series(v, frame.index) for name, v in values.items()})
