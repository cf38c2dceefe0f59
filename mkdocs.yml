site_name: cellcache
site_description: Plan and run caches in small cells, on a fleet of agents over MQTT.
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another site
extra_css: [tables.css]
exclude_docs: "*.py"

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Concepts: concepts.md
  - Guides:
      - Read your own data: inputs.md
      - Compare policies: policies.md
      - Judge plans and solvers: studies.md
      - Run a fleet: fleet.md
      - Follow demand: following-demand.md
      - Cache a web server: web-server.md
      - Serve a folder: delivery.md
      - Watch a fleet: dashboard.md
      - Deploy: deployment.md
      - Choose a broker: brokers.md
  - Reference:
      - Commands: commands.md
      - Settings: settings.md
      - Python API: api.md
      - File formats: formats.md
      - HTTP: http.md
      - MQTT topics: topics.md
  - Background:
      - Moving users: mobility.md
      - Crowds: routing.md
      - The thesis's claims: claims.md
      - Architecture: architecture.md
      - Benchmarks: benchmarks.md
