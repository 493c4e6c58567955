"""Sampling designs. Say once who was measured, and give that to any estimator as ``design``."""

from riskset.design.base import Design
from riskset.design.case_cohort import case_cohort
from riskset.design.nested_case_control import nested_case_control
from riskset.design.two_phase import two_phase

__all__ = ["Design", "case_cohort", "nested_case_control", "two_phase"]
