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
  - Coming from other software: guide/switching.md
  - Formulas and data: guide/formulas.md
  - Models:
      - mixture: guide/mixture.md
      - Ratings, counts and limits: guide/ratings.md
      - Covariates: guide/covariates.md
      - Trajectories and counts: guide/trajectories.md
      - Survey samples: guide/surveys.md
      - sced: guide/sced.md
      - elliptical_mixture: guide/elliptical_mixture.md
      - copula_mixture: guide/copula_mixture.md
      - el_strata: guide/el_strata.md
  - Using a fit:
      - Results: guide/results.md
      - Plots, tables and the report: guide/plots.md
      - Inference: guide/inference.md
      - Saving a fit: guide/storage.md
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
  - Methods:
      - Starts and the choice of k: methods/ranking.md
      - mixture: methods/mixture.md
      - sced: methods/sced.md
      - elliptical_mixture: methods/elliptical_mixture.md
      - copula_mixture: methods/copula_mixture.md
      - el_strata: methods/el_strata.md
      - Inference: methods/inference.md
      - Citing: reference/citing.md
  - Measurements:
      - Overview: measurements/index.md
      - Real data: measurements/real_data.md
      - mixture: measurements/mixture.md
      - The papers' mixtures: measurements/papers.md
      - Calibration: measurements/calibration.md
      - el_strata: measurements/el_strata.md
      - Speed: measurements/speed.md
  - Reference:
      - API: reference/api.md
      - Attributes: reference/attributes.md
      - Terms, refusals and limits: reference/inputs.md
      - The file format: reference/file_format.md
      - In scikit-learn: reference/scikit_learn.md
      - Parallel work and Dask: reference/parallel.md
      - Data sets: datasets.md
      - Architecture: architecture.md
