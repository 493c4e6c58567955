"""The words that registries use for their columns, their totals and their sexes."""

import re
from functools import lru_cache
from typing import Any


def plain(label: Any) -> str:
    """A name or label in lower case, with single spaces for its punctuation."""
    return _plain(str(label))


@lru_cache(maxsize=4096)
def _plain(label: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)
    return " ".join(re.sub(r"[\W_]+", " ", spaced).lower().split())


class Words:
    """A set of labels, however they are punctuated or capitalised."""

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern)

    def __contains__(self, label: Any) -> bool:
        return isinstance(label, str) and bool(self._pattern.fullmatch(plain(label)))


AGE = Words(
    r"((five|ten|single) year )?age(s| ?(group|grp|band|class|cat)s?)?( name| years)?"
    r"|age recode( .*)?"
)
PERIOD = Words(r"(calendar |time )?(year|period)( id| of \w+)?|(diagnosis|death) year")
CASES = Words(r"((number|no|n) (of )?)?(new )?(cases|deaths|events)|counts?|observed|d|dx")
PEOPLE = Words(r"(mid year |projected |forecast )?pop(ulation|n)?( size| at risk)?")
PERSON_YEARS = Words(r"(person ?)?years( at risk)?|exposures?|p ?yrs?|py|y")
VALUE = Words(r"val|value|number|n|obs value")
RATE = Words(
    r"(.* )?(rates?|asi?r|asmr|mx|percent(age)?)|.*\bper (\d+ ?k?|\d+ 000|thousand|million)\b.*"
)
METRIC = Words(r"metric( name)?")
# Columns that divide the cases of one population, and columns that divide the people themselves.
CAUSE = Words(
    r"(.* )?(causes?|sites?|icd ?\d*|measure|rei|risk( factor)?s?(?= name| id|$)|cancers?|diseases?"
    r"|diagnos[ie]s|stages?|histology|morphology)( .*)?"
)
SUBPOPULATION = Words(
    r"(.* )?(sex|gender|race|ethnicity|country|region|state|county|province|district|area|location"
    r"|geo|arm|treatment)( name| label| id| code)?"
)
SEX = Words(r"(sex|gender)( name| label)?")
CODE = Words(r".* (code|id)")
REMARK = Words(
    r"(foot)?notes?|(.* )?flags?|(obs|conf|observation) status( .*)?|comments?"
    r"|dataflow|last update|structure (id|name)"  # Eurostat's marks of a download
    r"|.*\b(rate|interval|error|upper|lower|of total)\b.*"
)
UNKNOWN = Words(
    r"(age )?(not (stated|known|specified|reported|recorded|given)|unk(nown)?|unspecified|unstated"
    r"|missing|n ?[sk])( ages?)?"
)

MALE = Words(r"m|males?|m[ae]n|boys")
FEMALE = Words(r"f|females?|wom[ae]n|girls")
OTHER_SEX = Words(r"u|others?|diverse|intersex|indeterminate|non binary")
SURE_TOTAL = Words(
    r"all (ages|years|causes|sites|cancers|races|sexes|persons)\b.*|both sexes"
    r"|males? and females?|age (standardi[sz]ed|adjusted)"
)
_TOTAL = Words(
    r"(grand |sub ?)?totals?|sum|both|persons|overall|combined|global|world|all( (?!other).*)?"
)
STANDARDISED = Words(r"age (standardi[sz]ed|adjusted)|world")  # rates, and so no sums
_PARTIAL = Words(r"\d{4} (.* )?(partial|incomplete|ytd|to date)( .*)?")


def is_total(label: Any) -> bool:
    """Whether a label may name a total. ALL in capitals is a leukaemia."""
    return label in SURE_TOTAL or (label in _TOTAL and label != "ALL")


def is_heading(name: str) -> bool:
    """Whether a column has a usual name for something other than a band of age."""
    kinds = (PERIOD, CODE, REMARK, RATE, CASES, VALUE, PEOPLE, PERSON_YEARS, CAUSE, SUBPOPULATION)
    return any(name in kind for kind in kinds)


def is_partial(label: Any) -> bool:
    """Whether a label names part of a year, as CDC WONDER's "2024 (partial)" does."""
    return label in _PARTIAL


def sex_of(label: Any) -> Any:
    """One spelling for each sex and for the two together. Any other label is returned as it is."""
    if label in MALE:
        return "Male"
    if label in FEMALE:
        return "Female"
    return "Both" if label in _TOTAL or label in SURE_TOTAL or label == "T" else label
