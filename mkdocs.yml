site_name: evgym
site_description: A Gymnasium environment for real-time pricing of home EV charging
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
use_directory_urls: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - tutorial.ipynb
      - analyst.md
  - How-to:
      - comparing.md
      - training.md
      - offline.md
      - your-data.md
      - tracking.md
      - households.md
      - regression-checks.md
      - upgrading.md
  - Reference:
      - glossary.md
      - environment.md
      - scenarios.md
      - town.md
      - suburb.md
      - feeder.md
      - agents.md
      - crf-pricers.md
      - files.md
      - api.md
      - architecture.md
  - Results:
      - results.md
      - results-full.md
      - paper.md
      - performance.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: teal

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents, experiments]
          options:
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              returns_multiple_items: false
