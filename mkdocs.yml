site_name: d2d-env
site_description: A benchmark for learning radio resource allocation in device-to-device networks
use_directory_urls: false # So that the site opens from a folder.
hooks: [docs/site_hooks.py]
exclude_docs: site_hooks.py
not_in_nav: /source/
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
theme:
  name: material
  font: false # Nothing is fetched from the network.
  features: [content.code.copy, navigation.sections]
extra_css: [site.css]
markdown_extensions:
  - md_in_html
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents, train]
          options: { heading_level: 3, show_root_heading: true, show_source: false, members_order: source }
nav:
  - Home: index.md
  - Get started:
      - Tutorial: tutorial.md
      - tasks/index.md
      - glossary.md
  - Train an agent:
      - environment.md
      - compact.md
      - trainers.md
      - training.md
      - graphs.md
      - agents.md
  - Bring your own problem or data:
      - own-problem.md
      - tuning.md
      - own-data.md
      - extending.md
      - worked-examples.md
  - Compare and publish:
      - evaluation.md
      - controls.md
      - suite.md
      - leaderboard.md
  - Reference:
      - Tasks:
          - tasks/multicell.md
          - tasks/overlay.md
          - tasks/underlay.md
          - tasks/mobility.md
          - tasks/hetnet.md
          - tasks/mode-selection.md
          - tasks/admission.md
          - tasks/link-scheduling.md
          - tasks/v2x.md
          - tasks/traffic.md
          - tasks/sidelink.md
      - Papers:
          - papers/katsinis.md
          - papers/abrardo.md
          - papers/della-penda.md
          - papers/belleschi.md
          - papers/kilic.md
          - papers/cui.md
          - papers/liang.md
          - papers/gonzalez-martin.md
      - options.md
      - channels.md
      - link-layer.md
      - training-reference.md
      - file-formats.md
      - task-reference.md
      - algorithms.md
      - results-reference.md
      - api.md
      - speed.md
      - architecture.md
      - contributing.md
