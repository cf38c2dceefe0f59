# For `promtool test rules`.
rule_files: [../../cellcache/dashboard/alerts.yml]
tests:
  - name: a healthy fleet, with a short restart of its origin and of a helper
    interval: 1m
    input_series:
      - {series: 'cellcache_broker_up{site="s"}', values: 1x60}
      - {series: 'cellcache_helper_up{site="s",helper="a"}', values: 1 1 0 1x57}
      - {series: 'cellcache_problem{site="s",kind="origin_down",service="origin"}', values: _ _ 1 stale}
      - {series: 'cellcache_served_ratio{site="s",users="crowd",figure="planned"}', values: 0.8x60}
      - {series: 'cellcache_served_ratio{site="s",users="crowd",figure="measured"}', values: 0.7x60}
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 60m, exp_samples: []}

  - name: each fault that lasts
    interval: 1m
    input_series:
      - {series: 'cellcache_broker_up{site="s"}', values: 1x60}
      - {series: 'cellcache_broker_up{site="gone"}', values: 1 1 stale}
      - {series: 'cellcache_helper_up{site="s",helper="a"}', values: 0x60}
      - {series: 'cellcache_helper_up{site="s",helper="b"}', values: 1x60}
      - {series: 'cellcache_problem{site="s",kind="helpers_down",service="helper",helper="a"}', values: 1x60}
      - {series: 'cellcache_problem{site="s",kind="helper_disk_full",service="helper",helper="b"}', values: 1x60}
      - {series: 'cellcache_problem{site="s",kind="stale",service="coordinator"}', values: 1x60}
      - {series: 'cellcache_problem{site="s",kind="upstream_down",service="origin"}', values: 1x60}
      - {series: 'cellcache_served_ratio{site="s",users="crowd",figure="planned"}', values: 0.8x60}
      - {series: 'cellcache_served_ratio{site="s",users="crowd",figure="measured"}', values: 0.5x60}
    alert_rule_test:
      - alertname: CellcacheDashboardDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {site: gone, severity: critical}
            exp_annotations: {summary: "gone: the dashboard is not scraped, so no other alert can fire"}
      - alertname: CellcacheServiceDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {site: s, kind: upstream_down, service: origin, severity: critical}
            exp_annotations: {summary: "s: the origin has the problem upstream_down"}
      - alertname: CellcacheServiceImpaired
        eval_time: 6m
        exp_alerts:
          - exp_labels: {site: s, kind: helper_disk_full, service: helper, helper: b, severity: warning}
            exp_annotations: {summary: "s: helper b has the problem helper_disk_full"}
          - exp_labels: {site: s, kind: stale, service: coordinator, severity: warning}
            exp_annotations: {summary: "s: the coordinator has the problem stale"}
      - alertname: CellcacheHelperDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {site: s, helper: a, severity: warning}
            exp_annotations: {summary: "s: helper a is offline or frozen"}
      - alertname: CellcacheManyHelpersDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {site: s, severity: critical}
            exp_annotations: {summary: "s: only 50% of the helpers are up"}
      - alertname: CellcacheServesLessThanPlanned
        eval_time: 31m
        exp_alerts:
          - exp_labels: {site: s, users: crowd, severity: warning}
            exp_annotations: {summary: "s: the share served to crowd users is 30% below the plan"}
