# Prometheus alert rules for the dashboard's /metrics. The dashboard serves this file as /alerts.yml.
# Each alert waits a little, so that a restart wakes nobody.
groups:
  - name: cellcache
    rules:
      - alert: CellcacheDashboardDown
        expr: max_over_time(cellcache_broker_up[1h]) unless on (site) cellcache_broker_up
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: the dashboard is not scraped, so no other alert can fire"

      - alert: CellcacheServiceDown
        expr: >-
          cellcache_problem{kind=~"no_broker|broker_fault|no_coordinator|origin_down|upstream_down"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: the {{ $labels.service }} has the problem {{ $labels.kind }}"

      - alert: CellcacheServiceImpaired
        expr: >-
          cellcache_problem{kind!~"no_broker|broker_fault|no_coordinator|origin_down|upstream_down|helpers_down"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.site }}: {{ with $labels.helper }}helper {{ . }}{{ else }}the
            {{ $labels.service }}{{ end }} has the problem {{ $labels.kind }}

      - alert: CellcacheHelperDown
        expr: cellcache_helper_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: helper {{ $labels.helper }} is offline or frozen"

      - alert: CellcacheManyHelpersDown
        expr: avg by (site) (cellcache_helper_up) < 0.75
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: only {{ $value | humanizePercentage }} of the helpers are up"

      - alert: CellcacheServesLessThanPlanned
        expr: >-
          cellcache_served_ratio{figure="planned"}
          - ignoring (figure) cellcache_served_ratio{figure="measured"} > 0.2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.site }}: the share served to {{ $labels.users }} users is
            {{ $value | humanizePercentage }} below the plan
