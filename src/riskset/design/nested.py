"""The nested case-control design, with its matched sets broken and its controls weighted."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np
from scipy import special

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import (
    DataError,
    check_choice,
    check_column_name,
    check_count,
    column_names,
    counted,
    warn,
)
from riskset.data.formulas.expressions import columns_of
from riskset.data.formulas.parsing import parse_outcome
from riskset.data.formulas.rows import find_blanks
from riskset.data.formulas.strata import parse_groups, read_strata
from riskset.data.outcome import Outcome, read_outcome
from riskset.design.base import Design, with_losses
from riskset.design.census import Census, Selection, require_known
from riskset.design.logistic import FittedChances, LogisticModel
from riskset.design.matching import Matching, check_match, read_match
from riskset.design.phases import Phase
from riskset.design.samuelsen import RiskSetSampling, Samuelsen, expected_controls
from riskset.design.subcohort import IMPLAUSIBLE
from riskset.design.weighting import Weighting

_WEIGHTS = {"samuelsen": "Samuelsen's", "logistic": "logistic"}
_UNREACHED = 0.05  # a share of the cohort; the bias can be about as large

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

    def _columns(self, data: Any) -> list[str | None]:
        formula = parse_outcome(self.outcome, strata_only=True)
        each = self.controls if isinstance(self.controls, str) else None
        also = columns_of(parse_groups(column_names("also", self.also), data))
        return [*formula.columns, self.control, each, *self.match, *also]

    def _sample(self, census: Census) -> tuple[Selection, Weighting]:
        outcome, exact, place = self._read_cohort(census)
        case, follow_up = outcome.event, (outcome.entry, outcome.exit, outcome.event)
        cohort = _fingerprint(*follow_up, place, *exact)
        matching = self._recall("matching", cohort, lambda: Matching.of(outcome, exact, place))
        control, asked = self._read_controls(census, case), self._asked(census, matching.case)
        drawn = cohort + _fingerprint(asked)
        sampling = self._recall("sampling", drawn, lambda: RiskSetSampling(matching, asked))
        chance = self._recall("chances", drawn, sampling.chances).copy()
        census.refuse(
            control & (chance == 0),
            "A control was never at risk for any case whom they match",
            "Check that outcome lists every endpoint for which controls were drawn, on the time "
            "scale of the sampling, and that match is the matching that was used.",
        )
        _check_count(control, chance, case)

        certain = case if self.also is None else case | census.having(self.also, "also")
        chance[certain] = 1
        selection = census.select(certain | control)
        roll, members, measured = selection.roll, selection.members, selection.measured
        phase: Phase
        if self.weighting == "samuelsen":
            key = cohort + _fingerprint(measured)
            among = self._recall("among", key, lambda: matching.among(measured))
            phase = Samuelsen(repr(self), roll, among, chance[measured], sampling.rivalry())
        else:
            times = [outcome.exit] if outcome.entry is None else [outcome.entry, outcome.exit]
            fit = partial(
                LogisticModel.of, np.column_stack([*times, place]), exact, certain, control
            )
            model = self._recall("logistic", cohort + _fingerprint(certain, control), fit)
            phase, chance = FittedChances(repr(self), roll, model, members), model.chance
        _warn_if_unreached(census, outcome, chance == 0)
        sampled, group = (certain | control)[members], certain[members].astype(np.intp)
        return selection, with_losses(census, selection, phase, sampled, group)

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

    def _read_cohort(self, census: Census) -> tuple[Outcome, list[Ints], Floats]:
        """Each person's follow-up, exactly matched codes, and place among the calipers."""
        formula, table = parse_outcome(self.outcome, strata_only=True), census.table
        require_known(table, self.match)
        for name, blank in find_blanks(table, formula.expressions).items():
            table.refuse(blank, f"{name!r} is missing", "The chances need everyone's follow-up.")
        exact, place = read_match(table, self.match)
        if formula.right.strata:
            exact.append(read_strata(formula.right, table)[0])
        name = "A matching column"
        for values in place.T:
            census.each(values, name)
        outcome = census.follow_up(read_outcome(formula, table))
        return outcome, [census.each(codes, name) for codes in exact], place[census.first_row]

    def _read_controls(self, census: Census, case: Bools) -> Bools:
        control = (
            census.marks(self.control, "those ever drawn as controls", "everyone else") & ~case
        )
        if not control.any() and not case.all():
            raise DataError(f"There are no controls: {self.control!r} marks no non-case.")
        return control

    def _asked(self, census: Census, cases: Ints) -> Floats:
        if not isinstance(self.controls, str):
            return np.full(len(cases), float(self.controls))
        asked = census.numbers(self.controls)
        census.refuse(
            np.isin(np.arange(len(census)), cases) & ~((asked >= 0) & (asked % 1 == 0)),
            f"{self.controls!r} is not a whole number, 0 or more",
            "For each case, give the number of controls that were drawn.",
        )
        return asked[cases]


def _fingerprint(*arrays: Any) -> bytes:
    """Bytes that differ if any of the arrays does. ``None`` stands for an absent one."""
    digest = hashlib.sha256()
    for values in arrays:
        digest.update(repr(None if values is None else (values.dtype.str, values.shape)).encode())
        digest.update(b"" if values is None else values.tobytes())
    return digest.digest()


def _check_count(control: Bools, chance: Floats, case: Bools) -> None:
    found, (expected, sd) = int(control.sum()), expected_controls(chance, case)
    if abs(found - expected) - 3 <= -special.ndtri(IMPLAUSIBLE / 2) * sd:
        return
    if (control | case).all():
        raise DataError(
            "Every row is a case or a control, so this seems to be the sample and not the whole "
            "cohort. The chances need a row for everyone, with their follow-up and the matching "
            "columns. With only the matched sets, use conditional_logistic."
        )
    warn(
        f"There are {found:,} controls who never became cases, where this design would give about "
        f"{expected:,.0f}. Check controls, and that outcome lists every endpoint that had them."
    )


def _warn_if_unreached(census: Census, outcome: Outcome, unreached: Bools) -> None:
    """People who match no case have nobody to stand for them, which matters while events occur."""
    start, end = outcome.exit[outcome.event].min(), outcome.exit[outcome.event].max()
    entry = np.zeros(len(census)) if outcome.entry is None else outcome.entry
    time = np.maximum(np.minimum(outcome.exit, end) - np.maximum(entry, start), 0)
    for what, amount in (("follow-up", time), ("events", census.kind > 0)):
        if (share := amount[unreached].sum() / max(amount.sum(), 1e-300)) > _UNREACHED:
            warn(
                f"People with {share:.0%} of the cohort's {what} could never have been controls, "
                "so "
                "nobody stands for them. Curves and risks then describe the rest of the cohort. "
                "Adjust hazard ratios for the matching columns, or use conditional_logistic."
            )
            return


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
        ``"Surv(entry, exit, cause > 0)"``. The analysis may be of any one of those causes.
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
