"""Whether a table could have come from the design that the user describes.

If it could not, the weights would be wrong, so each check refuses. It needs a count that is both
implausible and off by a tenth or more, which an honest design gives in under 1 study of 10,000.
``tests/design/test_false_refusals.py`` counts the refusals of sound studies of five public cohorts.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandas.api import types
from scipy.special import logit

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.complete_cases import implausible, lopsided
from riskset.data.errors import DataError, counted
from riskset.design.phase_one import PhaseOne
from riskset.formula.outcome import response_groups
from riskset.formula.parsing import ResponseFormula

ONLY_THE_SAMPLE = (
    "so this seems to be the sample and not the whole cohort. Pass cohort_size, or the whole "
    "cohort. Taking the sample for the cohort would make the weights wrong and the intervals too "
    "narrow."
)
_NOT_RANDOM = (
    "Check that the subcohort column marks the random sample only, "
    "that cohort_size is the whole cohort's, and that the strata are given if the sampling was "
    "stratified. Do not delete sampled people: leave a lost assay blank, and exclude by an assayed "
    "value with design.subset. For any other kind of sample, use rs.design.two_phase."
)
_NAME_THE_OUTCOME = (
    "Name the outcome whose cases were all sampled, as in "
    'design=rs.design.case_cohort("subcohort", outcome="Surv(time, diabetes)").'
)
_MATERIAL = 0.1
_TILTED = 0.25  # a bias in a trait's log odds ratio
_MOST_LEVELS = 12
_FEWEST_EXTRA = 10
_LOST, _LOST_IF_NAMED = 0.15, 1 / 3  # of the cases outside a subcohort
_FEWEST_TWINS, _COINCIDENCE = 3, 1e-8


def check_subcohort(
    phase_one: PhaseOne, member: Bools, stratum: Ints, sampled: Bools, counts: list[Ints], size: Any
) -> None:
    """Compare the subcohort with the cohort: in its cases, and in what is known for everyone.

    ``counts`` are each stratum's cases in the subcohort, people, cases, and members. ``size`` is
    the cohort's, if the user gave it.
    """
    if odd := _unlike_a_draw(counts, tests=2):
        found, expected, people, members = odd
        if size is None and found < expected and sampled.mean() > 0.5:
            raise DataError(
                f"Far too many of the rows outside the subcohort are cases, {ONLY_THE_SAMPLE}"
            )
        raise DataError(
            f"The subcohort has {counted(found, 'case')} where a random sample of {members:,} from "
            f"{people:,} people would have about {expected:,.0f}, so the weights would be wrong. "
            + _NOT_RANDOM
        )
    if size is not None or sampled.all():
        return
    traits, strata = list(_traits(phase_one, sampled)), int(stratum.max()) + 1
    for name, trait, known, having in traits:
        groups = member & having, known, having, member & known
        counts = [_by_stratum(who, stratum, strata) for who in groups]
        odd = _unlike_a_draw(counts, tests=2 * len(traits))
        if odd and not _is_filled_in(phase_one, name, sampled):
            raise DataError(
                f"The subcohort has {odd[0]:,} people with {name} {trait}, where a random sample "
                f"would have about {odd[1]:,.0f}. If that was filled in for the unmeasured, leave "
                f"it blank. {_NOT_RANDOM}"
            )


def _by_stratum(who: Bools, stratum: Ints, strata: int) -> Ints:
    if strata == 1:  # much faster, in a large cohort
        return np.array([np.count_nonzero(who)])
    return np.bincount(stratum[who], minlength=strata)


def _traits(phase_one: PhaseOne, sampled: Bools) -> Iterator[tuple[str, str, Bools, Bools]]:
    """The model's cheap columns as traits, with who has a value and who has the trait."""
    table, first = phase_one.table, slice(None) if phase_one.id is None else phase_one.earliest_row
    for name in phase_one.formula.right.columns if phase_one.formula else ():
        column, known = table.column(name), ~table.blank([name])[first]
        if 2 * np.count_nonzero(known & ~sampled) < np.count_nonzero(~sampled):
            continue
        if types.is_numeric_dtype(column.dtype):
            values = table.numbers(column, name)[first]
            finite = np.isfinite(values)
            middle = np.mean(values if finite.all() else values[finite])
            yield name, f"above {middle:.3g}", known, values > middle
        elif len((found := table.codes(name))[1]) <= _MOST_LEVELS:
            codes = found[0][first]
            yield from ((name, repr(label), known, codes == k) for k, label in enumerate(found[1]))


def _is_filled_in(phase_one: PhaseOne, name: str, sampled: Bools) -> bool:
    """Whether the unmeasured have a filler, such as 0 or a mean. A weighted fit never reads it."""
    codes = phase_one.table.codes(name)[0][phase_one.earliest_row]
    others, measured = (len(np.unique(codes[who & (codes >= 0)])) for who in (~sampled, sampled))
    return others == 1 or others < measured / 5


def _unlike_a_draw(counts: list[Ints], tests: int) -> tuple[int, float, int, int] | None:
    """Test hypergeometric counts, summed over the strata and then in each, and give an odd one."""
    found, people, having, drawn = counts
    share = having / np.maximum(people, 1)
    expected = share * drawn
    variance = expected * (1 - share) * (people - drawn) / np.maximum(people - 1, 1)
    columns = np.array([found, expected, variance, people, drawn])
    if len(found) > 1:
        columns = np.column_stack([columns.sum(axis=1), columns])
    seen, mean, spread, _, taken = columns
    # The sum has half of the false alarms, and the strata share the rest.
    shares = np.where(np.arange(len(seen)) == 0, 1 + (len(found) > 1), 2 * len(found))
    odd = implausible(seen, mean, spread, tests * shares)
    odd &= np.abs(seen - mean) > _MATERIAL * np.minimum(mean, taken - mean)
    if not odd.any():
        return None
    seen, mean, _, size, taken = columns[:, odd.argmax()]
    return int(seen), float(mean), int(size), int(taken)


def check_cases_measured(
    case: Bools, member: Bools, measured: Bools, *, named: bool, extra: bool
) -> None:
    """Refuse if many cases outside the subcohort are blank, though those inside it are not.

    The others were then measured for some reason of their own, such as another disease, and cannot
    stand for the blank ones. If none was, the subcohort's cases stand for them all. Such cases are
    often assayed apart, so a small loss is believed, and a larger one if the design has ``named``
    its outcome. If it has not, ``extra`` people who were measured show another reason.
    """
    outside, inside = measured[case & ~member], measured[case & member]
    believed = _LOST_IF_NAMED if named else 0 if extra else _LOST
    if not outside.any() or (~outside).mean() <= believed:
        return
    # The subcohort may have too few cases to show the difference, which all its members then do.
    stands_out = 2 * (~inside).sum() * len(outside) <= (~outside).sum() * len(inside)
    compared = case | member if stands_out and extra and not named else case
    if lopsided(~measured[case], member[case]) or lopsided(~measured[compared], member[compared]):
        raise DataError(
            f"Only {outside.sum():,} of the {len(outside):,} cases outside the subcohort were "
            f"measured, so they were not sampled for this event. {_NAME_THE_OUTCOME} If they are a "
            'random sample of these cases, use case_cohort with method="kang-cai", or '
            "rs.design.two_phase."
        )


def check_rows_explained(phase_one: PhaseOne, sampled: Bools, member: Bools, absent: int) -> None:
    """Refuse a sample alone that has measured people who are neither cases nor in the subcohort.

    They were sampled for something else, and so perhaps were the cases, some of whom would then be
    absent. That cannot be if the event's own column tells them apart, as it does a competing cause.
    """
    formula, table = phase_one.formula, phase_one.table
    extra = phase_one.has_covariates & ~sampled & (phase_one.kind == 0)
    if formula is None or not _FEWEST_EXTRA <= extra.sum() < absent:
        return
    event, ordinary = formula.outcome[-1], member & (phase_one.kind == 0)
    for name in event.columns:
        codes, labels = phase_one.with_whole_follow_up().codes(name)
        theirs, usual = (codes[who[phase_one.person]] for who in (extra, ordinary))
        if len(labels) <= _MOST_LEVELS and np.isin(usual, theirs).mean() < 1 - _MATERIAL:
            return
    raise DataError(
        f"The table is the sample alone, and {extra.sum():,} of its people are neither cases of "
        f"{event.text!r} nor in the subcohort, in {table.name_rows(extra[phase_one.person])}. So "
        f"some cases of this event may be absent, which would bias the fit. {_NAME_THE_OUTCOME} If "
        "every case of this event is in the table, you may instead remove those rows."
    )


def check_listed_once(phase_one: PhaseOne, case: Bools, member: Bools) -> None:
    """Refuse a table that has the subcohort's cases again among the cases outside it.

    Some programs want that layout. Every such case then has a twin with the same time and values.
    """
    inside, outside, exit_ = case & member, case & ~member, phase_one.rows.exit
    if phase_one.formula is None or phase_one.id is not None or inside.sum() < _FEWEST_TWINS:
        return
    if not np.isin(exit_[inside], exit_[outside]).all():
        return
    rows = phase_one.table.frame.loc[case, list(dict.fromkeys(phase_one.formula.columns))]
    alike = rows.groupby(list(rows), dropna=False, observed=True).ngroup().to_numpy()
    ours, theirs = alike[member[case]], alike[~member[case]]
    by_chance = max(float(np.mean(np.bincount(theirs)[theirs] > 1)), 1 / len(theirs))
    if np.isin(ours, theirs).all() and by_chance ** len(ours) < _COINCIDENCE:
        phase_one.refuse(
            inside,
            "A case in the subcohort is listed again outside it, and would be counted twice,",
            "Keep one row for each case, marked as in the subcohort if they were drawn for it.",
        )


def has_extra_measured(phase_one: PhaseOne, sampled: Bools) -> bool:
    """Whether a minority of those outside the sample have every covariate, as its members do."""
    complete = phase_one.has_covariates[~sampled]
    return bool(_FEWEST_EXTRA <= complete.sum() < len(complete) / 2)


def check_traits_drawn(phase_one: PhaseOne, sampled: Bools, chance: Floats, remedy: str) -> None:
    """Refuse a sample drawn by one of the model's cheap columns, which its chances ignore.

    Only a draw that differs between cases and non-cases counts, as that is what biases a ratio.
    """
    if sampled.all() or _outcome_is_sampled(phase_one, sampled):
        return
    traits = list(_traits(phase_one, sampled))
    for name, trait, known, having in traits:
        groups = [known & who for who in (phase_one.kind == 0, phase_one.kind > 0)]
        found, expected, variance, taken = np.transpose(
            [_count_drawn(sampled[who], chance[who], having[who]) for who in groups]
        )
        tilt = logit((found + 0.5) / (taken + 1)) - logit((expected + 0.5) / (taken + 1))
        odd = implausible(found, expected, variance, 2 * len(traits))
        if odd.any() and np.ptp(tilt) > _TILTED and not _is_filled_in(phase_one, name, sampled):
            at = int(odd.argmax())
            raise DataError(
                f"The sample has {found[at]:,.0f} {('non-cases', 'cases')[at]} with {name} {trait}"
                f", where this design would give about {expected[at]:,.0f}. So the sampling "
                f"depended on {name!r}, and the weights would be wrong. {remedy}"
            )


def _count_drawn(drawn: Bools, chance: Floats, having: Bools) -> tuple[int, float, float, int]:
    """How many of the drawn have a trait, its mean and variance given their number, and that."""
    taken, spread = int(drawn.sum()), chance * (1 - chance)
    share = spread[having].sum() / max(spread.sum(), 1e-300)
    expected = np.clip(chance[having].sum() + share * (taken - chance.sum()), 0, taken)
    variance = min(share, 1 - share) * spread.sum() * max(taken / max(chance.sum(), 1), 1)
    return int((drawn & having).sum()), float(expected), float(variance), taken


def _outcome_is_sampled(phase_one: PhaseOne, sampled: Bools) -> bool:
    """Whether the outcome was itself measured only in the sample."""
    return bool((phase_one.kind < 0)[~sampled].sum() > (~sampled).sum() / 2)


def check_cases_drawn(phase_one: PhaseOne, sampled: Bools, chance: Floats, remedy: str) -> None:
    """Compare the cases who were sampled with the number that their chances would give."""
    if _outcome_is_sampled(phase_one, sampled):
        return
    groups, formula = {"cases": phase_one.kind > 0}, phase_one.formula
    if isinstance(formula, ResponseFormula) and not groups["cases"].any():
        found = response_groups(formula.response, phase_one.table)
        groups = {f"people with {name}": phase_one.anyone(rows) for name, rows in found.items()}
    for name, who in groups.items():
        if odd := _unlike_chances(sampled[who], chance[who]):
            raise DataError(
                f"The sample has {odd[0]:,} {name}, where this design would give about "
                f"{odd[1]:,.0f}. So the sampling depended on the outcome, and the weights would be "
                f"wrong. {remedy}"
            )


def check_controls(control: Bools, chance: Floats, case: Bools, *, counted: bool) -> None:
    """Compare the controls with the number expected, on which ``counted`` weights rely."""
    if not (odd := _unlike_chances(control[~case], chance[~case])):
        return
    if (control | case).all():
        raise DataError(
            "Every row is a case or a control, so this seems to be the sample and not the whole "
            "cohort. The chances need a row for everyone, with their follow-up and the matching "
            "columns. With only the matched sets, use conditional_logistic."
        )
    if counted:
        raise DataError(
            f"There are {odd[0]:,} controls who never became cases, where this design would give "
            f"about {odd[1]:,.0f}, so the weights would be wrong. Check controls, and that outcome "
            'lists every endpoint that had them. Or estimate the chances, with weights="logistic".'
        )


def _unlike_chances(drawn: Bools, chance: Floats) -> tuple[int, float] | None:
    found, expected = int(drawn.sum()), float(chance.sum())
    material = abs(found - expected) > _MATERIAL * min(expected, len(chance) - expected)
    odd = material and implausible(found, expected, chance @ (1 - chance))
    return (found, expected) if odd else None
