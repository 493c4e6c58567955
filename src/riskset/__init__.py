"""Cost-efficient cohort designs and Bayesian cohort models.

The names listed here are the public interface. Everything under the subpackages is internal.
"""

from importlib.metadata import version

from riskset.casecohort.bayes.fit import BayesCaseCohortResult, bayes_case_cohort
from riskset.casecohort.bayes.imputation import ImputationModel
from riskset.casecohort.weighted import CaseCohortResult, case_cohort
from riskset.core.cox import CoxResult, cox
from riskset.core.logratio import alr, alr_inverse
from riskset.data import datasets
from riskset.data.errors import ConvergenceWarning, DataError, DataWarning

__version__ = version("riskset")

__all__ = [
    "BayesCaseCohortResult",
    "CaseCohortResult",
    "ConvergenceWarning",
    "CoxResult",
    "DataError",
    "DataWarning",
    "ImputationModel",
    "alr",
    "alr_inverse",
    "bayes_case_cohort",
    "case_cohort",
    "cox",
    "datasets",
]
