"""Power, subcohort size and detectable hazard ratio for a case-cohort study.

All three rest on the formula of Cai and Zeng (2004) for comparing two groups. With a cohort of n, a
sampling fraction q, a share p_D of cases, and shares p₁ and p₂ in the groups, the estimate of the
log hazard ratio has the information

    n q p₁ p₂ p_D / (q + (1 − q) p_D).
"""

import math
from numbers import Real

from scipy import special

from riskset.data.errors import DataError, check_count, warn

_RARE = 0.1
_ROUGH = 0.05  # a difference in power


def case_cohort_power(
    *,
    cohort_size: int,
    subcohort_size: int,
    event_share: float,
    exposed_share: float,
    hazard_ratio: float,
    alpha: float = 0.05,
    sides: int = 2,
) -> float:
    """The power of a case-cohort study to detect a hazard ratio between two groups.

    Parameters
    ----------
    cohort_size, subcohort_size
        The numbers of people. Making them equal gives the power of the full cohort.
    event_share
        The share of the cohort who become cases.
    exposed_share
        The share of the cohort in the exposed group.
    hazard_ratio
        The true ratio, exposed to unexposed.
    alpha, sides
        The level of the test, and whether it has 1 side or 2.

    Warns
    -----
    DataWarning
        If over 10% become cases, since the formula is for rare events. Also if the approximation
        in the note below seems to cost over five points of power.

    Notes
    -----
    The formula takes the variance under no effect. With a large hazard ratio it understates the
    power when the smaller group has the higher hazard, and overstates it when that group has the
    lower. `compare_designs` finds the power by simulation.

    Examples
    --------
    >>> import riskset as rs
    >>> study = {"cohort_size": 5000, "event_share": 0.05, "exposed_share": 0.5}
    >>> round(rs.case_cohort_power(**study, subcohort_size=500, hazard_ratio=1.5), 2)
    0.76
    """
    information = _information(cohort_size, subcohort_size, event_share, exposed_share)
    power = float(special.ndtr(_effect(hazard_ratio) * information**0.5 - _critical(alpha, sides)))
    _warn_if_lopsided(information, cohort_size * event_share, exposed_share, hazard_ratio, power)
    return power


def subcohort_size(
    *,
    cohort_size: int,
    event_share: float,
    exposed_share: float,
    hazard_ratio: float,
    power: float = 0.8,
    alpha: float = 0.05,
    sides: int = 2,
) -> int:
    """The smallest subcohort that gives a power. The arguments are as for `case_cohort_power`.

    Raises
    ------
    DataError
        If the full cohort falls short of that power. The message says what can be reached.
    """
    full = _information(cohort_size, cohort_size, event_share, exposed_share)
    distance, effect = _distance(power, alpha, sides), _effect(hazard_ratio)
    if effect == 0:
        raise DataError("A hazard_ratio of 1 is no effect, and no study can detect it.")
    share = (distance / effect) ** 2 / full
    if share > 1:
        reached = special.ndtr(effect * full**0.5 - _critical(alpha, sides))
        ratio = math.exp(math.copysign(distance / full**0.5, hazard_ratio - 1))
        raise DataError(
            f"Even the full cohort of {cohort_size:,} has a power of only {reached:.1%} for a "
            f"hazard ratio of {hazard_ratio:g}. A power of {power:.0%} needs a ratio of "
            f"{ratio:.3g}, or a cohort of {math.ceil(cohort_size * share):,} measured in full."
        )
    _warn_if_lopsided(share * full, cohort_size * event_share, exposed_share, hazard_ratio, power)
    return math.ceil(cohort_size * share * event_share / (1 - share * (1 - event_share)) - 1e-9)


def detectable_hazard_ratio(
    *,
    cohort_size: int,
    subcohort_size: int,
    event_share: float,
    exposed_share: float,
    power: float = 0.8,
    alpha: float = 0.05,
    sides: int = 2,
) -> float:
    """The smallest hazard ratio above 1 that a study detects with a given power.

    The arguments are as for `case_cohort_power`.
    """
    information = _information(cohort_size, subcohort_size, event_share, exposed_share)
    ratio = math.exp(min(_distance(power, alpha, sides) / information**0.5, 300))
    _warn_if_lopsided(information, cohort_size * event_share, exposed_share, ratio, power)
    return ratio


def _warn_if_lopsided(
    information: float, cases: float, exposed: float, ratio: float, power: float
) -> None:
    """Redo the power with the cases split between the groups as the effect would split them."""
    odds = ratio * exposed / (1 - exposed)
    with_effect, without = odds + 2 + 1 / odds, 1 / (exposed * (1 - exposed))  # for one case
    variance = 1 / information + (with_effect - without) / cases
    change = _effect(ratio) * (variance**-0.5 - information**0.5)
    other = float(special.ndtr(special.ndtri(power) + change))
    if power < 1 and abs(other - power) > _ROUGH:
        warn(
            f"The formula takes the variance under no effect, and gives a power of {power:.0%}. A "
            f"hazard ratio of {ratio:.3g} changes the exposed group's share of the cases so much "
            f"that the power may be nearer {other:.0%}. Check by simulation, with compare_designs."
        )


def _information(cohort: int, subcohort: int, events: float, exposed: float) -> float:
    check_count("cohort_size", cohort, 2)
    check_count("subcohort_size", subcohort, 1)
    if subcohort > cohort:
        raise DataError(
            f"subcohort_size can be at most the cohort's {cohort:,}; got {subcohort:,}."
        )
    _check_share("event_share", events)
    _check_share("exposed_share", exposed)
    if events > _RARE:
        warn(
            f"Cai and Zeng's formula is for rare events, and here {events:.0%} become cases. Check "
            "the answer by simulation, with compare_designs."
        )
    q = subcohort / cohort
    return subcohort * exposed * (1 - exposed) * events / (q + (1 - q) * events)


def _effect(ratio: float) -> float:
    if not isinstance(ratio, Real) or not 0 < ratio < math.inf:
        raise DataError(f"hazard_ratio must be a positive number, not {ratio!r}.")
    return abs(math.log(ratio))


def _critical(alpha: float, sides: int) -> float:
    _check_share("alpha", alpha)
    if sides not in (1, 2):
        raise DataError(f"sides must be 1 or 2, not {sides!r}.")
    return float(-special.ndtri(alpha / sides))


def _distance(power: float, alpha: float, sides: int) -> float:
    """How many standard errors the true effect must lie from zero."""
    _check_share("power", power)
    if (distance := _critical(alpha, sides) + float(special.ndtri(power))) <= 0:
        raise DataError(f"power must be above {alpha / sides:g}, which a study has with no effect.")
    return distance


def _check_share(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise DataError(f"{name} must lie between 0 and 1, not {value!r}.")
