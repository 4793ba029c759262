site_name: rlsflow
site_description: Dataflow graphs for RLS adaptive filters
use_directory_urls: false  # so that the built pages also open from a folder

theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from the network
  navigation_depth: 3
extra_css: [site.css]

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guide:
      - Choosing a filter: filters.md
      - Preparing recordings: recordings.md
      - Operating a filter: operating.md
      - Test benches: test-benches.md
      - Several sample rates: rates.md
      - Examples: examples.md
      - Writing a block: writing-blocks.md
      - Matrices: matrices.md
      - Fixed point: fixed-point.md
      - The hardware model: hardware.md
      - One sample per clock: pipelined.md
      - Compact designs: compact.md
      - Verilog: verilog.md
      - How good the estimates are: estimates.md
      - Studies: studies.md
      - Regression records: regression.md
      - Diagrams and the report: diagrams.md
  - Reference:
      - Python reference: reference.md
      - The block library: blocks.md
      - The command line: command-line.md
      - Files: files.md
      - Limits: limits.md
  - Internals:
      - Performance: performance.md
      - Architecture: architecture.md
      - The compiled engine: engine.md
