"""How each design spends a budget of measurements, and the estimators that go with it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.errors import DataError
from riskset.data.histories import Histories
from riskset.data.outcome import Outcome
from riskset.design.base import Design
from riskset.design.case_cohort import case_cohort as case_cohort_design
from riskset.design.nested_case_control import nested_case_control
from riskset.design.two_phase import two_phase
from riskset.formula.factors import joined
from riskset.formula.parsing import parse_survival
from riskset.inference.results import Result
from riskset.missing.augmented.fit import augmented_cox
from riskset.ods.fit import ods
from riskset.planning import draw
from riskset.survival.case_cohort import case_cohort
from riskset.survival.conditional_logistic import conditional_logistic
from riskset.survival.cox import cox

Fits = dict[str, Callable[[], Result]]

_LEAST = 20  # people in a random sample, below which no estimator is worth simulating


@dataclass(frozen=True)
class BudgetedCohort:
    """One cohort and a budget. Each design is a method that gives the people measured and its fits.

    A design that the budget or the formula rules out raises `DataError`.
    """

    formula: str
    cohort: pd.DataFrame
    histories: Histories
    budget: int
    expected_cases: int
    strata: list[str]
    calibrate: str | None
    rng: np.random.Generator
    expensive: tuple[str, ...] = ()
    auxiliary: str | Sequence[str] | None = None
    id: str | None = None

    @cached_property
    def outcome(self) -> Outcome:
        """Each person's."""
        return self.histories.span()

    def full_cohort(self) -> tuple[int, Fits]:
        """Everyone, whatever the budget."""
        return self.histories.people, {"cox": partial(cox, self.formula, self.cohort, id=self.id)}

    def simple_random(self) -> tuple[int, Fits]:
        """The budget, at random."""
        self._require(_LEAST, "a random sample")
        sample = draw.simple_random(self.cohort, size=self.budget, id=self.id, seed=self.rng)
        return self.budget, {"cox": partial(cox, self.formula, sample, id=self.id)}

    def case_cohort(self) -> tuple[int, Fits]:
        """Every case, and a subcohort that uses up the rest on average."""
        size = round(self._non_cases() / (1 - self.outcome.event.mean()))
        study, fit = self._subcohort(size=size)
        fits: Fits = {method: partial(fit, method=method) for method in ("prentice", "chen-lo")}
        if self.calibrate is not None:
            fits["calibrated"] = partial(fit, method="chen-lo", calibrate=self.calibrate)
        return self._and_augmented(fits, study, case_cohort_design("subcohort"), study["measured"])

    def stratified(self) -> tuple[int, Fits]:
        """Every case, and the rest shared among the strata in proportion to their cases."""
        groups = joined(*(self.cohort[n] for n in self.strata)).to_numpy()[self.histories.first_row]
        counts = pd.Series(self.outcome.event).groupby(groups).agg(["size", "sum"])
        spare, wanted = counts["size"] - counts["sum"], counts["sum"] + 1
        self._require(self._cases + 5 * len(counts), "every case and five others in each stratum")
        share = pd.Series(0.0, counts.index)
        while (left := self._non_cases() - share @ spare) > 0.5 and (room := share < 1).any():
            share[room] += left * (wanted / spare.clip(lower=1))[room] / wanted[room].sum()
            share = share.clip(upper=1)
        sizes = (share * counts["size"]).round().clip(counts["size"].clip(upper=5), counts["size"])
        study, fit = self._subcohort(size=sizes.astype(int).to_dict(), strata=self.strata)
        fits: Fits = {"borgan-ii": partial(fit, method="borgan-ii", sampling_strata=self.strata)}
        design = case_cohort_design("subcohort", strata=self.strata)
        return self._and_augmented(fits, study, design, study["measured"])

    def generalised(self) -> tuple[int, Fits]:
        """A subcohort, and some of the other cases at random."""
        cases = self._some_cases()
        study, fit = self._subcohort(size=self.budget - cases, cases=cases)
        fits: Fits = {"kang-cai": partial(fit, method="kang-cai", sampled_cases="measured")}
        marked = study.assign(_case=self.outcome.event[self.histories.person])
        design = two_phase("measured", strata="_case")
        return self._and_augmented(fits, marked, design, study["measured"])

    def nested_case_control(self) -> tuple[int, Fits]:
        """Every case, with the most controls each that the budget covers for the expected cases."""
        self._require(2 * self.expected_cases, "every case and one control each")
        controls, people = self.budget // self.expected_cases - 1, self.cohort
        sets = draw.nested_case_control(
            self.formula, people, controls=controls, id=self.id, seed=self.rng
        )
        matched = f"is_case ~ {self.formula.partition('~')[2]} + strata(matched_set)"
        person = self.histories.person
        drawn = people.assign(_control=np.isin(person, person[sets.index[~sets["is_case"]]]))
        design = nested_case_control(self.formula, control="_control", controls=controls)
        fits: Fits = {
            "conditional": partial(conditional_logistic, matched, sets),
            "samuelsen": partial(cox, self.formula, drawn, design=design, id=self.id),
        }
        measured = pd.Series(np.isin(person, person[sets.index]))
        return self._and_augmented(fits, drawn, design, measured)

    def outcome_dependent(self) -> tuple[int, Fits]:
        """A random sample, and cases from the first 30% of events and from 65% to 95%."""
        entry = self.outcome.entry
        if (entry is not None and entry.any()) or parse_survival(self.formula).right.strata:
            raise DataError("This design's estimators take no delayed entry or strata.")
        a, b, c = np.quantile(self.outcome.exit[self.outcome.event], [0.3, 0.65, 0.95])
        each, intervals = self._some_cases() // 2, [(0, a), (b, c)]
        sample = draw.outcome_dependent(
            self.formula,
            self.cohort,
            size=self.budget - 2 * each,
            sampled_from=intervals,
            cases=[each, each],
            id=self.id,
            seed=self.rng,
        )
        fit = partial(
            ods,
            self.formula,
            sample,
            supplemental="supplemental",
            sampled_from=intervals,
            id=self.id,
        )
        return self.budget, {name: partial(fit, method=name) for name in ("emsele", "weighted")}

    @property
    def _cases(self) -> int:
        return int(self.outcome.event.sum())

    def _subcohort(self, **design: Any) -> tuple[pd.DataFrame, Any]:
        study = draw.case_cohort(self.formula, self.cohort, **design, id=self.id, seed=self.rng)
        return study, partial(case_cohort, self.formula, study, subcohort="subcohort", id=self.id)

    def _and_augmented(
        self, fits: Fits, study: pd.DataFrame, design: Design, measured: pd.Series
    ) -> tuple[int, Fits]:
        """Add the augmented fit, which must not see the expensive columns of the unmeasured."""
        if self.expensive:
            hidden = study.assign(**{name: study[name].where(measured) for name in self.expensive})
            fit = partial(augmented_cox, self.formula, hidden, design=design, id=self.id)
            fits = fits | {"augmented": partial(fit, auxiliary=self.auxiliary)}
        return int(measured.to_numpy()[self.histories.first_row].sum()), fits

    def _non_cases(self) -> int:
        self._require(self._cases + _LEAST, f"every case and {_LEAST} others")
        return self.budget - self._cases

    def _some_cases(self) -> int:
        """A third of the budget, or 40% of the cases that a sample of the budget would leave."""
        self._require(2 * _LEAST, "a random sample and further cases")
        left = self._cases * (1 - self.budget / self.histories.people)
        if (cases := min(self.budget // 3, int(0.4 * left))) < 4:
            raise DataError("Too few cases are left outside the random sample to draw from.")
        return cases

    def _require(self, least: int, what: str) -> None:
        if self.budget < least:
            raise DataError(f"The budget is too small: {what} would take {least:,}.")


DESIGNS: dict[str, Callable[[BudgetedCohort], tuple[int, Fits]]] = {
    "full cohort": BudgetedCohort.full_cohort,
    "simple random": BudgetedCohort.simple_random,
    "case-cohort": BudgetedCohort.case_cohort,
    "stratified": BudgetedCohort.stratified,
    "generalised": BudgetedCohort.generalised,
    "nested case-control": BudgetedCohort.nested_case_control,
    "outcome-dependent": BudgetedCohort.outcome_dependent,
}
