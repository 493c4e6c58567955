"""Cost-efficient cohort designs and Bayesian cohort models.

The names listed here and in `riskset.lessons` are the public interface. The rest is internal.
"""

from importlib.metadata import version

from riskset import design, priors
from riskset.bayes.fit import bayes_case_cohort
from riskset.bayes.imputation_models import ImputationModel
from riskset.bayes.result import BayesCaseCohortResult
from riskset.biomarkers.log_ratios import alr, alr_inverse
from riskset.biomarkers.scan.fit import ScanResult, scan
from riskset.data import datasets
from riskset.data.errors import ConvergenceWarning, DataError, DataWarning
from riskset.inference.dose_response import DoseResponse
from riskset.io.read_table import read_table
from riskset.latent.piecewise.fit import piecewise_cox
from riskset.latent.piecewise.result import PiecewiseCoxResult
from riskset.latent.results import compare_fits
from riskset.missing.augmented.fit import AugmentedCoxResult, augmented_cox
from riskset.missing.multiple_imputation.fit import imputed_cox
from riskset.missing.multiple_imputation.result import ImputedCoxResult
from riskset.ods.fit import ODSResult, ods
from riskset.planning import draw
from riskset.planning.design_comparison import DesignComparison, compare_designs
from riskset.planning.power import case_cohort_power, detectable_hazard_ratio, subcohort_size
from riskset.prediction.calibration import CalibrationResult
from riskset.prediction.concordance import ConcordanceResult
from riskset.prediction.cumulative_incidence import cumulative_incidence
from riskset.rates.apc.back_tests import TrendChoice
from riskset.rates.apc.deviances import apc_deviances
from riskset.rates.apc.fit import apc
from riskset.rates.apc.result import APCResult
from riskset.rates.lexis import lexis
from riskset.rates.plot_rates import plot_rates
from riskset.rates.poisson.fit import poisson
from riskset.rates.poisson.result import PoissonResult
from riskset.rates.tables.rate_table import rate_table
from riskset.regression.glm import GLMResult, glm
from riskset.report.describe.table_one import Description, describe
from riskset.report.meta_analysis.pooling import pool
from riskset.report.meta_analysis.result import PooledResult
from riskset.report.write_table import write_table
from riskset.survival.aalen_johansen import AalenJohansenResult, aalen_johansen
from riskset.survival.case_cohort import CaseCohortResult, case_cohort
from riskset.survival.conditional_logistic import ConditionalLogisticResult, conditional_logistic
from riskset.survival.cox import CoxResult, cox
from riskset.survival.fine_gray import FineGrayResult, fine_gray
from riskset.survival.kaplan_meier import KaplanMeierResult, kaplan_meier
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
    "GLMResult",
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
    "glm",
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
