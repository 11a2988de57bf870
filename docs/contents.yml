root: docs/index
format: jb-book
parts:
  - caption: Getting started
    chapters:
      - file: docs/start/installation
      - file: docs/start/first-calibration
      - file: docs/guides/choosing
  - caption: How-to guides
    chapters:
      - file: docs/guides/input
      - file: docs/guides/files
      - file: docs/guides/sequences
      - file: docs/guides/adaptive
      - file: docs/guides/drift
      - file: docs/guides/rough-records
      - file: docs/guides/assays
      - file: docs/guides/instruments
      - file: docs/guides/validation
      - file: docs/guides/arviz
      - file: docs/guides/priors
      - file: docs/guides/plots
      - file: docs/guides/report
      - file: docs/guides/saving
      - file: docs/guides/updating
      - file: docs/guides/monitoring
      - file: docs/guides/planning
      - file: docs/guides/study
      - file: docs/guides/pymc
  - caption: Notebooks
    chapters:
      - glob: notebooks/*
  - caption: The model
    chapters:
      - file: docs/model/model
      - file: docs/model/methods
      - file: docs/model/sampler
      - file: docs/model/paper
      - file: docs/model/paper-results
  - caption: Reference
    chapters:
      - file: docs/reference/results
      - file: docs/reference/api
        sections:
          - file: docs/reference/api/data
          - file: docs/reference/api/fitting
          - file: docs/reference/api/fit
          - file: docs/reference/api/comparing
      - file: docs/reference/cli
      - file: docs/reference/troubleshooting
      - file: docs/reference/benchmarks
      - file: docs/reference/development
      - file: CHANGELOG
      - file: CONTRIBUTING
