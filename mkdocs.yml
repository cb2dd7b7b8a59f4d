site_name: arivc
strict: true
hooks: [docs/pages.py]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
markdown_extensions: [{ toc: { permalink: true } }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
nav:
  - index.md
  - Start: [tutorial.md, terms.md, from-tfest.md]
  - Measure and fit:
      [data.md, files.md, closed-loop.md, faults.md, real-rigs.md, modal.md, process.md, tracking.md, batches.md]
  - Look up: [api.md, reference.md, saved-results.md, limits.md]
  - Background: [method.md, accuracy.md, speed.md, scoreboard.md, architecture.md]
