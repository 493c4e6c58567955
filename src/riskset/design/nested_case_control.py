"""The nested case-control design, with its matched sets broken and its controls weighted.

A design keeps its latest chances under a hash of their inputs, so that further fits to the same
cohort do not search the matches again.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import (
    DataError,
    check_choice,
    check_column_name,
    check_count,
    column_names,
    counted,
    listing,
    warn,
)
from riskset.data.histories import Histories, refuse_if_split
from riskset.design.base import Design
from riskset.design.horvitz_thompson import Weighting
from riskset.design.matching import Matching, check_match, read_match
from riskset.design.phase_one import PhaseOne, Selection, require_known
from riskset.design.phases import Phase
from riskset.design.plausibility import check_controls, check_traits_drawn
from riskset.design.samuelsen_probabilities import (
    FittedChances,
    LogisticModel,
    RiskSetSampling,
    Samuelsen,
)
from riskset.design.subsets import divides_like_the_sample
from riskset.formula.expressions import columns_of
from riskset.formula.outcome import read_outcome
from riskset.formula.parsing import parse_outcome
from riskset.formula.rows import find_blanks
from riskset.formula.strata import parse_groups, read_strata

_WEIGHTS = {"samuelsen": "Samuelsen's", "logistic": "logistic"}
# Shares of the cohort that nobody stands for. The first is mentioned. A risk's bias can be about
# as large, so the second rules risks out. At the third, an unadjusted hazard ratio is biased too.
_UNREACHED, _NO_RISKS, _UNADJUSTED = 0.05, 0.1, 0.2

Found = TypeVar("Found")


@dataclass(frozen=True, repr=False)
class NestedCaseControl(Design):
    """What `nested_case_control` returns."""

    outcome: str
    control: str
    controls: int | str
    match: Mapping[str, Any]
    weighting: str
    also: str | None

    def __repr__(self) -> str:
        each = self.controls
        drawn = f"{each!r} controls" if isinstance(each, str) else counted(each, "control")
        rules = [f"{n!r} within {c}" if c else repr(n) for n, c in self.match.items()]
        matched = f", matched on {' and '.join(rules)}" if rules else ""
        also = "" if self.also is None else f" Everyone with {self.also} was measured too."
        return (
            f"Nested case-control design: {drawn} for each case of {self.outcome}{matched}, marked "
            f"{self.control!r} and given {_WEIGHTS[self.weighting]} weights.{also}"
        )

    @property
    def _comparison(self) -> tuple[str, str | None]:
        return "controls", self.control

    @property
    def _mark(self) -> str:
        return self.control

    @property
    def _outcome(self) -> str | None:
        return self.outcome

    def _columns(self, data: Any) -> list[str | None]:
        formula = parse_outcome(self.outcome, strata_only=True)
        each = self.controls if isinstance(self.controls, str) else None
        also = columns_of(parse_groups(column_names("also", self.also), data))
        return [*formula.columns, self.control, each, *self.match, *also]

    def _draw(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        spells, exact, place = self._read_cohort(phase_one)
        outcome, owner = spells.outcome, spells.person
        case = spells.total(outcome.event) > 0
        cohort = _fingerprint(outcome.entry, outcome.exit, outcome.event, owner, place, *exact)
        control = self._read_controls(phase_one, case)
        asked = self._asked(phase_one, case)

        def draw() -> RiskSetSampling:
            matching = Matching.of(outcome, [codes[owner] for codes in exact], place[owner])
            return RiskSetSampling(matching, owner, asked[owner[matching.case]])

        sampling = self._recall("sampling", cohort + _fingerprint(asked[case]), draw)
        matching, chance = sampling.matching, sampling.chances.copy()
        phase_one.refuse(
            control & (chance == 0),
            "A control was never at risk for any case whom they match",
            "Check that outcome lists every endpoint for which controls were drawn, on the time "
            "scale of the sampling, and that match is the matching that was used.",
        )
        check_controls(control, chance, case, counted=self.weighting == "samuelsen")

        certain = case if self.also is None else case | phase_one.having(self.also, "also")
        chance[certain] = 1
        selection = phase_one.select(certain | control)
        cohort_index, members = selection.cohort_index, selection.members
        measured = selection.measured
        phase: Phase
        if self.weighting == "samuelsen":
            number = np.full(len(phase_one), -1)
            number[measured] = np.arange(len(measured))
            own = np.flatnonzero(number[owner] >= 0)
            among = self._recall("among", cohort + _fingerprint(own), lambda: matching.among(own))
            rivalry = sampling.rivalry()
            phase = Samuelsen(
                repr(self), cohort_index, among, number[owner[own]], chance[measured], rivalry
            )
        else:
            numbers = np.column_stack([*_times(spells), place])
            fit = partial(LogisticModel.of, numbers, exact, certain, control)
            model = self._recall("logistic", cohort + _fingerprint(certain, control), fit)
            phase, chance = FittedChances(repr(self), cohort_index, model, members), model.chance
        remedy = "Give match everything on which the controls were matched."
        check_traits_drawn(phase_one, certain | control, chance, remedy)
        sampled, group = (certain | control)[members], certain[members].astype(np.intp)
        weighting = selection.weighting((phase,), sampled, group)
        share, unreached = _unreached(phase_one, spells, chance, certain | control)
        if unreached:
            self._require_adjustment(phase_one, share, unreached)
        if (certain & ~case).any():
            selection = replace(selection, sampled_for_another=True)
        return selection, replace(weighting, unreached=unreached if share > _NO_RISKS else "")

    def _require_adjustment(self, phase_one: PhaseOne, share: float, unreached: str) -> None:
        """Those whom the matching reached differ from the cohort, but only in what was matched."""
        terms = [] if phase_one.formula is None else phase_one.formula.right.columns
        matched = [*self.match, *parse_outcome(self.outcome, strata_only=True).right.columns]
        absent = [name for name in matched if name not in terms]
        if terms and absent and share > _UNADJUSTED:
            raise DataError(
                f"{unreached} A hazard ratio must then be adjusted for the matching: add "
                f'{listing(absent)} to the formula. For curves, give the design weights="logistic".'
            )
        warn(
            f"{unreached} As with matched sets, adjust for the matching columns and do not "
            "interpret their own effects. Risks describe the rest of the cohort, and are refused "
            f"if that share is over {_NO_RISKS:.0%}."
        )

    def _recall(self, step: str, fingerprint: bytes, work: Callable[[], Found]) -> Found:
        """Do a step again only if its inputs have changed, since several fits often share them."""
        before, found = self._steps.get(step, (None, None))
        if before != fingerprint:
            found = work()
            self._steps[step] = fingerprint, found
        return cast(Found, found)

    @cached_property
    def _steps(self) -> dict[str, tuple[bytes, Any]]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """A design travels without what it recalls of a cohort."""
        return {name: value for name, value in vars(self).items() if name != "_steps"}

    def _read_cohort(self, phase_one: PhaseOne) -> tuple[Histories, list[Ints], Floats]:
        """The spells in which people could be drawn, and each person's codes and place."""
        formula, table = parse_outcome(self.outcome, strata_only=True), phase_one.table
        require_known(table, self.match)
        for name, blank in find_blanks(table, formula.expressions).items():
            table.refuse(blank, f"{name!r} is missing", "The chances need everyone's follow-up.")
        exact, place = read_match(table, self.match)
        if formula.right.strata:
            exact.append(read_strata(formula.right, table)[0])
        name = "A matching column"
        for values in place.T:
            phase_one.each(values, name)
        rows = Histories(read_outcome(formula, table), phase_one.person)
        if phase_one.id is None:
            refuse_if_split(rows.outcome)
        else:
            if phase_one.second is not None:  # each row may repeat the person's whole follow-up
                distinct = rows.distinct()
                rows, table = rows.where(distinct), table.where(distinct)
            advice = (
                f"That is by the design's outcome, {self.outcome}. It must give each row's own "
                "start and stop, or the person's whole follow-up alike in all their rows."
            )
            rows.check(table, phase_one.id, recurrent=True, advice=advice)
            if rows.total(rows.outcome.event).max() == 1:  # later rows serve another endpoint
                rows = rows.where(rows.until_first_event())
            rows = rows.spells()
        return rows, [phase_one.each(codes, name) for codes in exact], place[phase_one.first_row]

    def _read_controls(self, phase_one: PhaseOne, case: Bools) -> Bools:
        control = (
            phase_one.marks(self.control, "those ever drawn as controls", "everyone else") & ~case
        )
        if not control.any() and not case.all():
            raise DataError(f"There are no controls: {self.control!r} marks no non-case.")
        return control

    def _asked(self, phase_one: PhaseOne, case: Bools) -> Floats:
        if not isinstance(self.controls, str):
            return np.full(len(case), float(self.controls))
        asked = phase_one.numbers(self.controls)
        phase_one.refuse(
            case & ~((asked >= 0) & (asked % 1 == 0)),
            f"{self.controls!r} is not a whole number, 0 or more",
            "For each case, give the number of controls that were drawn.",
        )
        return asked


def _fingerprint(*arrays: Any) -> bytes:
    """Bytes that differ if any of the arrays does. ``None`` stands for an absent one."""
    digest = hashlib.sha256()
    for values in arrays:
        digest.update(repr(None if values is None else (values.dtype.str, values.shape)).encode())
        digest.update(b"" if values is None else values.tobytes())
    return digest.digest()


def _times(spells: Histories) -> list[Floats]:
    """Each person's entry and exit and, if anyone has a gap, their time at risk."""
    span = spells.span()
    times = [span.exit] if span.entry is None else [span.entry, span.exit]
    return [*times, spells.total(spells.outcome.time_at_risk)] if spells.after_gap.any() else times


def _unreached(
    phase_one: PhaseOne, spells: Histories, chance: Floats, sampled: Bools
) -> tuple[float, str]:
    """People who match no case have nobody to stand for them, which matters while events occur."""
    if not (unreached := chance == 0).any():
        return 0.0, ""
    outcome = spells.outcome
    start, end = outcome.exit[outcome.event].min(), outcome.exit[outcome.event].max()
    entry = 0 if outcome.entry is None else outcome.entry
    time = spells.total(np.maximum(np.minimum(outcome.exit, end) - np.maximum(entry, start), 0))
    wanted = phase_one.possibly_in_subset()
    weight = np.divide(sampled, chance, out=np.zeros(len(chance)), where=~unreached)
    if phase_one.subset and not divides_like_the_sample(phase_one, weight, ~unreached):
        wanted = wanted | ~sampled  # the condition was only filled in for them
    amounts = {"follow-up": time * wanted, "events": (phase_one.analysed.kind > 0) * wanted}
    share, what = max((a[unreached].sum() / max(a.sum(), 1e-300), k) for k, a in amounts.items())
    if share <= _UNREACHED:
        return 0.0, ""
    return share, (
        f"People with {share:.0%} of the cohort's {what} could never have been controls, so nobody "
        "stands for them."
    )


def nested_case_control(
    outcome: str,
    *,
    control: str,
    controls: int | str = 1,
    match: Mapping[str, Any] | None = None,
    weights: str = "samuelsen",
    also: str | None = None,
) -> Design:
    """For each case, controls were drawn from the others at risk at that time.

    The matched sets are broken up. Cases get weight 1, and a control gets one over their chance of
    ever being drawn. Each then serves for the whole of their follow-up, and for any endpoint. The
    table needs a row for everyone in the cohort. A Cox model should include the matching columns.

    Parameters
    ----------
    outcome
        The follow-up and the cases for whom controls were drawn, such as
        ``"Surv(entry, exit, cause > 0)"``. The analysis may be of any one of those causes, or of
        another outcome altogether, which need be known only for the sample. If follow-up was split
        for that other outcome, each of a person's rows may repeat this one.
    control
        A 0/1 or true/false column that marks everyone who was ever drawn as a control.
    controls
        How many were drawn for each case, or a column that gives each case's number.
    match
        The greatest difference allowed in each matching column, as in ``{"sex": 0, "bmi": 2}``.
        0 is an exact match. For dates, give a `pandas.Timedelta`.
    weights
        ``"samuelsen"`` computes each chance from the sizes of the risk sets. ``"logistic"``
        estimates it among the non-cases, from the entry and exit times and the matching columns.
        That smooths the weights under close matching, and is biased if its model is poor.
    also
        Others who were all measured, and had no controls drawn for them, as a 0/1 column or a
        comparison such as ``"cause == 2"``. They get weight 1, so that a later study of their
        endpoint can reuse the controls.

    Examples
    --------
    >>> import riskset as rs
    >>> outcome, wilms = "Surv(edrel, rel)", rs.datasets.load("nwtco")
    >>> study = rs.draw.nested_case_control(outcome, wilms, controls=2, whole_cohort=True, seed=1)
    >>> design = rs.design.nested_case_control(outcome, control="control", controls=2)
    >>> rs.cox(f"{outcome} ~ C(histol)", study, design=design).events
    571
    """
    parse_outcome(outcome, strata_only=True)
    check_column_name("control", control)
    if not isinstance(controls, str):
        check_count("controls", controls, 1)
    check_choice("weights", weights, _WEIGHTS)
    if also is not None:
        check_column_name("also", also)
    return NestedCaseControl(outcome, control, controls, check_match(match), weights, also)
