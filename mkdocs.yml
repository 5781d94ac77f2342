site_name: heliofringe
strict: true
use_directory_urls: false # so that the site also opens from a folder
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
extra_css: [site.css]
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members: false
            show_root_heading: true
            show_source: false
            show_bases: false
nav:
  - Start: [index.md, tutorial.md, troubleshooting.md, glossary.md]
  - Record: [calibration.md, cameras.md, night.md, field-nights.md]
  - Measure: [processing.md, heliostats.md, reports.md, acceptance.md, batches.md, other-rigs.md, sofast.md, imports.md]
  - Use the results: [flux.md, spots.md, studies.md, surfaces.md, tracer.md]
  - Look up: [formats.md, inputs.md, method.md, api.md, reference.md, architecture.md]
  - Figures:
      - validation.md
      - figures/measuring.md
      - figures/sofast.md
      - figures/acceptance.md
      - figures/capture.md
      - figures/cameras.md
      - figures/spots.md
      - figures/tracer.md
      - figures/surfaces.md
      - figures/studies.md
      - figures/batches.md
