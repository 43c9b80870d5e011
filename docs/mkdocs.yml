# Read by build.py, which stages the pages and the executed vignettes beside a copy of this file.
site_name: semistat
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Which model: index.md
  - Getting started: vignettes/01_penguins.md
  - Coming from other software: switching.md
  - Formulas and data: formulas.md
  - Models:
      - mixture: mixture.md
      - Ratings, counts and limits: ratings.md
      - Covariates: covariates.md
      - Trajectories and counts: trajectories.md
      - Survey samples: surveys.md
      - sced: sced.md
      - elliptical_mixture: elliptical_mixture.md
      - copula_mixture: copula_mixture.md
      - el_strata: el_strata.md
  - Using a fit:
      - Results: results.md
      - Plots, tables and the report: plots.md
      - Inference: inference.md
      - Saving a fit: storage.md
      - In scikit-learn: scikit_learn.md
      - Parallel work and Dask: parallel.md
  - Vignettes:
      - vignettes/09_questionnaire.md
      - vignettes/10_trajectories.md
      - vignettes/07_regressions.md
      - vignettes/08_blocked_trial.md
      - vignettes/05_strata.md
      - vignettes/06_iris.md
      - vignettes/02_pima.md
      - vignettes/03_optdigits.md
      - vignettes/04_copulas.md
  - Reference:
      - Accuracy: accuracy.md
      - Accuracy of the papers' models: accuracy_papers.md
      - Calibration: calibration.md
      - Speed: speed.md
      - Citing: citing.md
      - Data sets: datasets.md
      - API: api.md
      - Architecture: architecture.md
