# The manual as a site: `make docs`. A broken link or anchor fails the build.
site_name: qrflow
docs_dir: ..
site_dir: ../../target/site
strict: true
# So that the site can also be read from a folder. Its search needs a server.
use_directory_urls: false
exclude_docs: site/
not_in_nav: source/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

hooks: [pages.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../../python]
          options: {heading_level: 3, show_source: false, show_root_heading: true, members_order: source, separate_signature: false, merge_init_into_class: true}

markdown_extensions:
  - md_in_html
  - pymdownx.superfences
  - toc:
      permalink: true
      # The same anchors as in plain Markdown.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - index.md
  - Learn: [install.md, tutorial.md, recipes.md, theory.md]
  - Use:
      [lyapunov.md, events.md, hybrid.md, delays-and-noise.md, own-step.md, vectors.md, orbits.md, linear.md, sweep.md, threads.md, model-files.md, handle.md, classic.md, lesnls.md, old-programs.md,
       bindings.md, python.md, checkpoints.md, statuses.md, troubleshooting.md]
  - Reference: [reference.md, reference-c.md, reference-fortran.md, reference-python.md]
  - Background: [methods.md, paper-tables.md, performance.md, bibliography.md, architecture.md]
