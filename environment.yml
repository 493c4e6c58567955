# The environment that `make` builds, for conda users. From this folder:
#   conda env create && conda activate riskset && riskset book
# The packages come through pip so that they have the pinned versions.
name: riskset
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - -c constraints.txt
      - -e .[book,cluster,dev]
