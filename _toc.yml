format: jb-book
root: book/index
parts:
  - caption: Foundations
    numbered: 2
    chapters:
      - file: book/cox
  - caption: Case-cohort studies
    numbered: 2
    chapters:
      - file: book/case_cohort
      - file: book/transplant
  - caption: Reference
    chapters:
      - file: book/scorecard
      - file: book/api
      - file: book/references
