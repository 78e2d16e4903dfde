# The second line of an episode rule catches an episode that began and ended between two scrapes.
# Grouping by symbol keeps an alert in one piece when its symbol moves to another worker.
groups:
  - name: effmon
    rules:
      - alert: EffmonDirection
        expr: |
          max by (symbol) (effmon_alert_firing{family="direction"}) == 1
          or max by (symbol) (increase(effmon_alerts_total{family="direction"}[2m])) > 0
        labels:
          severity: warning
        annotations:
          summary: The direction of {{ $labels.symbol }} is predictable
          runbook: docs/runbook.md#effmondirection
      - alert: EffmonDependence
        expr: |
          max by (symbol) (effmon_alert_firing{family="dependence"}) == 1
          or max by (symbol) (increase(effmon_alerts_total{family="dependence"}[2m])) > 0
        labels:
          severity: info
        annotations:
          summary: The returns of {{ $labels.symbol }} are not IID
          runbook: docs/runbook.md#effmondependence
      - alert: EffmonFeedStale
        expr: max by (symbol) (effmon_symbol_state{state="stale"}) == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: No ticks are arriving for {{ $labels.symbol }}
          runbook: docs/runbook.md#effmonfeedstale
      - alert: EffmonSourceDown
        expr: effmon_source_connected == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} is not subscribed to its broker'
          runbook: docs/runbook.md#effmonsourcedown
      - alert: EffmonDown
        expr: up{job=~"effmon.*"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} cannot be scraped'
          runbook: docs/runbook.md#effmondown
      - alert: EffmonTicksDropped
        expr: |
          sum by (instance, reason) (
            increase(effmon_ticks_dropped_total{reason!~"duplicate|retained|unchanged|gap|incomplete_week|filtered"}[10m])
          ) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} keeps dropping ticks ({{ $labels.reason }})'
          runbook: docs/runbook.md#effmonticksdropped
      - alert: EffmonTicksMissing
        expr: increase(effmon_ticks_missing_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: Ticks were lost on their way to {{ $labels.instance }}
          runbook: docs/runbook.md#effmonticksmissing
      - alert: EffmonStorageFailing
        expr: effmon_storage_failing == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} cannot write its state or events'
          runbook: docs/runbook.md#effmonstoragefailing
      - alert: EffmonKafkaLag
        expr: max by (topic, partition) (effmon_kafka_lag_messages) > 100000
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Partition {{ $labels.topic }}/{{ $labels.partition }} is falling behind
          runbook: docs/runbook.md#effmonkafkalag
      - alert: EffmonSymbolSplit
        expr: count by (symbol) (count by (symbol, topic, partition) (effmon_kafka_symbol_partition)) > 1
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.symbol }} is on more than one Kafka partition'
          runbook: docs/runbook.md#effmonsymbolsplit
