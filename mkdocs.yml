site_name: Arealis
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
plugins: [search, offline]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]
markdown_extensions:
  - tables
  - toc: { permalink: true, slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
validation:
  nav: { omitted_files: warn }
  links: { anchors: warn, unrecognized_links: warn }
