site_name: rdvopt
theme: readthedocs
site_dir: build/site
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/site_pages.py]
exclude_docs: |
  /*.py
  /figures/*.py
  __pycache__/
nav:
  - Home: index.md
  - tutorial.md
  - Problems:
      - formation.md
      - rendezvous-orbit.md
      - relative-transfer.md
      - safe-approach.md
      - sequence.md
      - tour.md
      - campaign.md
      - low-thrust.md
  - Your own missions: [own-problems.md, flights.md, phases.md]
  - Inputs and results: [files.md, forces.md, j2-legs.md, results.md]
  - Studies: [solvers.md, trade-studies.md, pyomo.md]
  - Look-up: [reference.md, api.md, benchmarks.md, architecture.md]
