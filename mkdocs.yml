site_name: survfit
site_description: Life-test and survival inference for Python
theme:
  name: readthedocs
  navigation_depth: 3
exclude_docs: "*.py"
extra_css:
  - style.css

nav:
  - Start in ten minutes: index.md
  - A life test:
      - life-test.md
      - weibayes.md
      - threshold.md
      - nonparametric.md
  - Field returns:
      - field-returns.md
      - warranty.md
      - modes.md
      - populations.md
  - An accelerated test:
      - accelerated-test.md
      - step-stress.md
      - batches.md
  - Comparing designs:
      - comparing-designs.md
      - log-rank.md
      - precedence.md
      - homogeneity.md
  - Decisions:
      - decisions.md
      - priors.md
  - Planning:
      - planning.md
      - accelerated-plan.md
  - Your own model: own-model.md
  - "Reference: data and models":
      - responses.md
      - regression.md
      - schemes.md
      - birnbaum-saunders.md
      - exponential.md
      - joint-weibull.md
      - large-data.md
  - "Reference: inference":
      - choosing.md
      - intervals.md
      - defaults.md
      - diagnostics.md
      - goodness-of-fit.md
      - plots.md
  - "Reference: sources and limits":
      - parameterisations.md
      - migrating.md
      - methods.md
      - departures.md
      - limits.md
      - calibration.md
      - speed.md
      - contributing.md
  - "Reference: API":
      - api/responses.md
      - api/regression.md
      - api/modes.md
      - api/populations.md
      - api/warranty.md
      - api/exposure.md
      - api/batches.md
      - api/own-models.md
      - api/other-estimators.md
      - api/workflow.md
      - api/decisions.md
      - api/tests.md
      - api/planning.md
      - api/plots.md
      - api/results.md
      - api/data-and-errors.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            docstring_section_style: list
            extensions: [.ci/griffe_parameters.py]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
