# promtool test rules deploy/prometheus/rules.test.yml
rule_files:
  - rules.yml
evaluation_interval: 1m
tests:
  - name: an episode fires its own family only, and ends
    interval: 1m
    input_series:
      - series: effmon_alert_firing{symbol="X",family="direction"}
        values: 0 0 1 1 0 0
      - series: effmon_alert_firing{symbol="X",family="dependence"}
        values: 0 0 0 0 0 1
    alert_rule_test:
      - eval_time: 1m
        alertname: EffmonDirection
        exp_alerts: []
      - eval_time: 3m
        alertname: EffmonDirection
        exp_alerts:
          - exp_labels:
              severity: warning
              symbol: X
            exp_annotations:
              summary: The direction of X is predictable
              runbook: docs/runbook.md#effmondirection
      - eval_time: 3m
        alertname: EffmonDependence
        exp_alerts: []
      - eval_time: 5m
        alertname: EffmonDirection
        exp_alerts: []
      - eval_time: 5m
        alertname: EffmonDependence
        exp_alerts:
          - exp_labels:
              severity: info
              symbol: X
            exp_annotations:
              summary: The returns of X are not IID
              runbook: docs/runbook.md#effmondependence
  - name: an episode between two scrapes is not missed
    interval: 1m
    input_series:
      - series: effmon_alert_firing{symbol="X",family="direction"}
        values: '0x8'
      - series: effmon_alerts_total{symbol="X",family="direction"}
        values: 4 4 4 5x5
    alert_rule_test:
      - eval_time: 2m
        alertname: EffmonDirection
        exp_alerts: []
      - eval_time: 3m
        alertname: EffmonDirection
        exp_alerts:
          - exp_labels:
              severity: warning
              symbol: X
            exp_annotations:
              summary: The direction of X is predictable
              runbook: docs/runbook.md#effmondirection
      - eval_time: 7m
        alertname: EffmonDirection
        exp_alerts: []
  - name: a symbol that moves between workers is one alert
    interval: 1m
    input_series:
      - series: effmon_alert_firing{symbol="X",family="direction",instance="a"}
        values: 1 1 1 stale
      - series: effmon_alert_firing{symbol="X",family="direction",instance="b"}
        values: _ _ 1 1
    alert_rule_test:
      - eval_time: 2m
        alertname: EffmonDirection
        exp_alerts:
          - exp_labels:
              severity: warning
              symbol: X
            exp_annotations:
              summary: The direction of X is predictable
              runbook: docs/runbook.md#effmondirection
      - eval_time: 3m
        alertname: EffmonDirection
        exp_alerts:
          - exp_labels:
              severity: warning
              symbol: X
            exp_annotations:
              summary: The direction of X is predictable
              runbook: docs/runbook.md#effmondirection
  - name: a stale symbol
    interval: 1m
    input_series:
      - series: effmon_symbol_state{symbol="X",state="stale"}
        values: 1x3
      - series: effmon_symbol_state{symbol="Y",state="ok"}
        values: 1x3
    alert_rule_test:
      - eval_time: 2m
        alertname: EffmonFeedStale
        exp_alerts:
          - exp_labels:
              severity: warning
              symbol: X
            exp_annotations:
              summary: No ticks are arriving for X
              runbook: docs/runbook.md#effmonfeedstale
  - name: a quick reconnection is no alert, and a long outage is
    interval: 1m
    input_series:
      - series: effmon_source_connected{instance="a"}
        values: 1 0 1 0x4
    alert_rule_test:
      - eval_time: 2m
        alertname: EffmonSourceDown
        exp_alerts: []
      - eval_time: 6m
        alertname: EffmonSourceDown
        exp_alerts:
          - exp_labels:
              severity: critical
              instance: a
            exp_annotations:
              summary: a is not subscribed to its broker
              runbook: docs/runbook.md#effmonsourcedown
  - name: a dead daemon
    interval: 1m
    input_series:
      - series: up{job="effmon",instance="a"}
        values: '0x4'
      - series: up{job="other",instance="b"}
        values: '0x4'
    alert_rule_test:
      - eval_time: 3m
        alertname: EffmonDown
        exp_alerts:
          - exp_labels:
              severity: critical
              instance: a
              job: effmon
            exp_annotations:
              summary: a cannot be scraped
              runbook: docs/runbook.md#effmondown
  - name: steady drops fire, but not routine ones or a single one
    interval: 1m
    input_series:
      - series: effmon_ticks_dropped_total{instance="a",reason="late"}
        values: 0+2x20
      - series: effmon_ticks_dropped_total{instance="a",reason="duplicate"}
        values: 0+9x20
      - series: effmon_ticks_dropped_total{instance="a",reason="malformed"}
        values: 0 1x19
    alert_rule_test:
      - eval_time: 20m
        alertname: EffmonTicksDropped
        exp_alerts:
          - exp_labels:
              severity: warning
              instance: a
              reason: late
            exp_annotations:
              summary: a keeps dropping ticks (late)
              runbook: docs/runbook.md#effmonticksdropped
  - name: lost ticks
    interval: 1m
    input_series:
      - series: effmon_ticks_missing_total{instance="a"}
        values: 0 0 3
    alert_rule_test:
      - eval_time: 1m
        alertname: EffmonTicksMissing
        exp_alerts: []
      - eval_time: 2m
        alertname: EffmonTicksMissing
        exp_alerts:
          - exp_labels:
              severity: warning
              instance: a
            exp_annotations:
              summary: Ticks were lost on their way to a
              runbook: docs/runbook.md#effmonticksmissing
  - name: a full disk
    interval: 1m
    input_series:
      - series: effmon_storage_failing{instance="a"}
        values: 1x3
    alert_rule_test:
      - eval_time: 2m
        alertname: EffmonStorageFailing
        exp_alerts:
          - exp_labels:
              severity: critical
              instance: a
            exp_annotations:
              summary: a cannot write its state or events
              runbook: docs/runbook.md#effmonstoragefailing
  - name: lasting lag
    interval: 1m
    input_series:
      - series: effmon_kafka_lag_messages{topic="t",partition="0"}
        values: 200000x12
    alert_rule_test:
      - eval_time: 5m
        alertname: EffmonKafkaLag
        exp_alerts: []
      - eval_time: 11m
        alertname: EffmonKafkaLag
        exp_alerts:
          - exp_labels:
              severity: warning
              topic: t
              partition: '0'
            exp_annotations:
              summary: Partition t/0 is falling behind
              runbook: docs/runbook.md#effmonkafkalag
  - name: a symbol on two partitions, but not one that changes hands
    interval: 1m
    input_series:
      - series: effmon_kafka_symbol_partition{symbol="X",topic="t",partition="0",instance="a"}
        values: 1 1
      - series: effmon_kafka_symbol_partition{symbol="X",topic="t",partition="1",instance="b"}
        values: 1 1
      - series: effmon_kafka_symbol_partition{symbol="Y",topic="t",partition="2",instance="a"}
        values: 1 1
      - series: effmon_kafka_symbol_partition{symbol="Y",topic="t",partition="2",instance="b"}
        values: 1 1
    alert_rule_test:
      - eval_time: 1m
        alertname: EffmonSymbolSplit
        exp_alerts:
          - exp_labels:
              severity: critical
              symbol: X
            exp_annotations:
              summary: X is on more than one Kafka partition
              runbook: docs/runbook.md#effmonsymbolsplit
