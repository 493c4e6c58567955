"""Cost-efficient cohort designs and Bayesian cohort models.

The names listed here and in `riskset.lessons` are the public interface. The rest is internal.
"""

from importlib.metadata import version

from riskset import design, priors
from riskset.biomarkers.describe.fit import describe
from riskset.biomarkers.describe.result import Description
from riskset.biomarkers.logratio import alr, alr_inverse
from riskset.biomarkers.pool.fit import pool
from riskset.biomarkers.pool.result import PooledResult
from riskset.biomarkers.scan.fit import scan
from riskset.biomarkers.scan.result import ScanResult
from riskset.casecohort.augmented.fit import AugmentedCoxResult, augmented_cox
from riskset.casecohort.bayes.fit import BayesCaseCohortResult, bayes_case_cohort
from riskset.casecohort.bayes.imputation import ImputationModel
from riskset.casecohort.imputed.fit import imputed_cox
from riskset.casecohort.imputed.result import ImputedCoxResult
from riskset.casecohort.weighted import CaseCohortResult, case_cohort
from riskset.core.doses.curve import DoseResponse
from riskset.core.writing import write_table
from riskset.data import datasets
from riskset.data.errors import ConvergenceWarning, DataError, DataWarning
from riskset.data.files.read import read_table
from riskset.data.rates.tidy import rate_table
from riskset.latent.apc.deviances import apc_deviances
from riskset.latent.apc.fit import apc
from riskset.latent.apc.lexis import lexis
from riskset.latent.apc.result import APCResult
from riskset.latent.apc.trend_choice import TrendChoice
from riskset.latent.apc.views import plot_rates
from riskset.latent.piecewise.fit import piecewise_cox
from riskset.latent.piecewise.result import PiecewiseCoxResult
from riskset.latent.poisson.fit import poisson
from riskset.latent.poisson.result import PoissonResult
from riskset.latent.results import compare_fits
from riskset.ods.fit import ODSResult, ods
from riskset.planning import draw
from riskset.planning.compare import compare_designs
from riskset.planning.comparison import DesignComparison
from riskset.planning.power import case_cohort_power, detectable_hazard_ratio, subcohort_size
from riskset.survival.aalen_johansen import AalenJohansenResult, aalen_johansen
from riskset.survival.concordance import ConcordanceResult
from riskset.survival.conditional import ConditionalLogisticResult, conditional_logistic
from riskset.survival.cox import CoxResult, cox
from riskset.survival.fine_gray import FineGrayResult, fine_gray
from riskset.survival.incidence import cumulative_incidence
from riskset.survival.kaplan_meier import KaplanMeierResult, kaplan_meier
from riskset.survival.risk_groups import CalibrationResult
from riskset.survival.splitting import split_follow_up
from riskset.survival.weibull import WeibullResult, weibull

__version__ = version("riskset")

__all__ = [
    "APCResult",
    "AalenJohansenResult",
    "AugmentedCoxResult",
    "BayesCaseCohortResult",
    "CalibrationResult",
    "CaseCohortResult",
    "ConcordanceResult",
    "ConditionalLogisticResult",
    "ConvergenceWarning",
    "CoxResult",
    "DataError",
    "DataWarning",
    "Description",
    "DesignComparison",
    "DoseResponse",
    "FineGrayResult",
    "ImputationModel",
    "ImputedCoxResult",
    "KaplanMeierResult",
    "ODSResult",
    "PiecewiseCoxResult",
    "PoissonResult",
    "PooledResult",
    "ScanResult",
    "TrendChoice",
    "WeibullResult",
    "aalen_johansen",
    "alr",
    "alr_inverse",
    "apc",
    "apc_deviances",
    "augmented_cox",
    "bayes_case_cohort",
    "case_cohort",
    "case_cohort_power",
    "compare_designs",
    "compare_fits",
    "conditional_logistic",
    "cox",
    "cumulative_incidence",
    "datasets",
    "describe",
    "design",
    "detectable_hazard_ratio",
    "draw",
    "fine_gray",
    "imputed_cox",
    "kaplan_meier",
    "lexis",
    "ods",
    "piecewise_cox",
    "plot_rates",
    "poisson",
    "pool",
    "priors",
    "rate_table",
    "read_table",
    "scan",
    "split_follow_up",
    "subcohort_size",
    "weibull",
    "write_table",
]
