format: jb-book
root: book/index
parts:
  - caption: First steps
    chapters:
      - file: book/start
  - caption: Foundations
    numbered: 2
    chapters:
      - file: book/kaplan_meier
      - file: book/cox
  - caption: Case-cohort and nested case-control studies
    numbered: 2
    chapters:
      - file: book/case_cohort
      - file: book/transplant
      - file: book/nested
  - caption: Bayesian case-cohort regression
    numbered: 2
    chapters:
      - file: book/primer
      - file: book/bayes
      - file: book/compositions
      - file: book/epic
      - file: book/resampling
      - file: book/light_chains
  - caption: Rates and survival over time
    numbered: 2
    chapters:
      - file: book/tromso
      - file: book/latent
      - file: book/age_period
      - file: book/apc
      - file: book/registry
      - file: book/survival
      - file: book/piecewise
  - caption: Outcome-dependent samples
    numbered: 2
    chapters:
      - file: book/ods
      - file: book/moba
  - caption: Beyond the papers
    numbered: 2
    chapters:
      - file: book/risks
      - file: book/trust
      - file: book/planning
      - file: book/biomarkers
      - file: book/own_data
  - caption: Reference
    chapters:
      - file: book/teaching
      - file: book/glossary
      - file: book/notation
      - file: book/scorecard
      - file: book/departures
      - file: book/api
      - file: book/references
