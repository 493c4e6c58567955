"""Cost-efficient cohort designs and Bayesian cohort models.

The names listed here are the public interface. Everything under the subpackages is internal.
"""

from importlib.metadata import version

from riskset.casecohort.weighted import CaseCohortResult, case_cohort
from riskset.core.cox import CoxResult, cox
from riskset.data import datasets
from riskset.data.errors import ConvergenceWarning, DataError, DataWarning

__version__ = version("riskset")

__all__ = [
    "CaseCohortResult",
    "ConvergenceWarning",
    "CoxResult",
    "DataError",
    "DataWarning",
    "case_cohort",
    "cox",
    "datasets",
]
