# promtool test rules deploy/prometheus/rules.test.yml
# tests/deploy/test_timelines.py follows episodes minute by minute, through these rules and Grafana's.
rule_files:
  - rules.yml
evaluation_interval: 1m
tests:
  - name: a confirmed episode is told by its use, with the newest episode's words and links
    interval: 1m
    input_series:
      - series: effmon_page_info{job="effmon",instance="a",url="http://a:9310/"}
        values: 1x9
      - series: effmon_confirmed_info{job="effmon",instance="a",symbol="X Y",family="f",use="page",finding="odd",episode="e1",message="Earlier."}
        values: 1 stale
      - series: effmon_confirmed_info{job="effmon",instance="a",symbol="X Y",family="f",use="page",finding="odd",episode="e2",message="Later."}
        values: _ 1 stale
      - series: effmon_confirmed_info{job="effmon",instance="a",symbol="Z",family="g",use="lead",finding="paid",episode="e3",message="It paid."}
        values: 1x9
      - series: effmon_alert_info{job="effmon",instance="a",symbol="Z",family="g",use="lead",finding="paid"}
        values: 1x9
      - series: effmon_alert_info{job="effmon",instance="a",symbol="Z",family="f",use="page",finding="doubtful"}
        values: 1x9
    alert_rule_test:
      - eval_time: 5m
        alertname: EffmonPage
        exp_alerts:
          - exp_labels: {severity: critical, job: effmon, symbol: X Y, family: f, use: page, finding: odd}
            exp_annotations:
              summary: 'X Y: odd (f)'
              title: 'symbols: odd (f)'
              description: Later.
              evidence: http://a:9310/episodes/e2.csv
              link: http://a:9310/#X%20Y
              runbook: docs/runbook.md#effmonpage
      - eval_time: 5m
        alertname: EffmonLead
        exp_alerts:
          - exp_labels: {severity: warning, job: effmon, symbol: Z, family: g, use: lead, finding: paid}
            exp_annotations:
              summary: 'Z: paid (g)'
              title: 'symbols: paid (g)'
              description: It paid.
              evidence: http://a:9310/episodes/e3.csv
              link: http://a:9310/#Z
              runbook: docs/runbook.md#effmonlead
      - eval_time: 5m
        alertname: EffmonInfo
        exp_alerts:
          - exp_labels: {severity: info, job: effmon, symbol: Z, family: f, use: page, finding: doubtful}
            exp_annotations:
              summary: 'Z: doubtful (f)'
              runbook: docs/runbook.md#effmoninfo
  - name: symbols that go silent together are named in one alert
    interval: 1m
    input_series:
      - series: effmon_page_info{job="effmon",instance="a",url="http://a:9310/"}
        values: 1x3
      - series: effmon_confirmed_info{job="effmon",instance="a",source="v",symbol="v:A",family="f",use="page",finding="silent",episode="A"}
        values: _ 1x2
      - series: effmon_confirmed_info{job="effmon",instance="a",source="v",symbol="v:B",family="f",use="page",finding="silent",episode="B"}
        values: _ 1x2
      - series: effmon_confirmed_info{job="effmon",instance="a",source="v",symbol="v:C",family="f",use="page",finding="silent",episode="C"}
        values: _ 1x2
      - series: effmon_confirmed_info{job="effmon",instance="a",source="v",symbol="v:D",family="f",use="page",finding="silent",episode="D"}
        values: _ 1x2
      - series: effmon_confirmed_info{job="effmon",instance="a",source="v",symbol="v:E",family="f",use="page",finding="silent",episode="E"}
        values: _ 1x2
    alert_rule_test:
      - eval_time: 2m
        alertname: EffmonSilence
        exp_alerts:
          - exp_labels: {severity: critical, job: effmon, source: v, family: f, use: page, finding: silent, since: '60'}
            exp_annotations:
              summary: Many symbols of v went silent together
              description: '5 so far: v:A, v:B, v:C, v:D, v:E'
              link: http://a:9310/
              runbook: docs/runbook.md#effmonsilence
  - name: a stale symbol tells nobody, since every close makes one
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
          - exp_labels: {severity: info, symbol: X}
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
              summary: a is not connected to its source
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
      - series: effmon_ticks_dropped_total{instance="a",reason="retained"}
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
        values: 0 0 3x5
    alert_rule_test:
      - eval_time: 1m
        alertname: EffmonTicksMissing
        exp_alerts: []
      - eval_time: 5m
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
  - name: troubles that can wait for the day
    interval: 1m
    input_series:
      - series: effmon_evidence_failing{instance="a"}
        values: 1x6
      - series: effmon_state_resets_total{instance="a",reason="failed"}
        values: 0 0 1x4
      - series: effmon_state_resets_total{instance="a",reason="redefined"}
        values: 0 0 9x4
      - series: effmon_reloads_refused_total{instance="a"}
        values: 0 0 1x4
    alert_rule_test:
      - eval_time: 6m
        alertname: EffmonEvidenceFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: a cannot keep the ticks around episodes
              runbook: docs/runbook.md#effmonevidencefailing
      - eval_time: 6m
        alertname: EffmonStateReset
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, reason: failed}
            exp_annotations:
              summary: a hit a bug, and has had to learn some symbols again
              runbook: docs/runbook.md#effmonstatereset
      - eval_time: 6m
        alertname: EffmonReloadRefused
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: a refused a new configuration, and runs on with the old one
              runbook: docs/runbook.md#effmonreloadrefused
  - name: no rule fires for a closed market
    interval: 1m
    input_series:
      - series: up{job="effmon",instance="a"}
        values: 1x60
      - series: effmon_symbol_state{symbol="X",state="closed",instance="a"}
        values: 1x60
      - series: effmon_ticks_dropped_total{reason="closed",instance="a"}
        values: 0+50x60
    promql_expr_test:
      - expr: count_over_time(ALERTS[1h])
        eval_time: 1h
        exp_samples: []
  - name: all workers leave service discovery, which is not the same as one leaving
    interval: 1m
    input_series:
      - series: up{job="effmon-workers",instance="a"}
        values: 1 1 stale
      - series: up{job="effmon-workers",instance="b"}
        values: 1x9 stale
      - series: up{job="effmon",instance="c"}
        values: 1x30
      - series: up{job="other",instance="d"}
        values: 1 stale
    alert_rule_test:
      - eval_time: 9m
        alertname: EffmonVanished
        exp_alerts: []
      - eval_time: 30m
        alertname: EffmonVanished
        exp_alerts:
          - exp_labels:
              severity: critical
              job: effmon-workers
            exp_annotations:
              summary: Every daemon of the job effmon-workers has vanished from service discovery
              runbook: docs/runbook.md#effmonvanished
  - name: a stuck daemon
    interval: 1m
    input_series:
      - series: effmon_stuck{instance="a"}
        values: 0 1 1
    alert_rule_test:
      - eval_time: 0m
        alertname: EffmonStuck
        exp_alerts: []
      - eval_time: 2m
        alertname: EffmonStuck
        exp_alerts:
          - exp_labels:
              severity: critical
              instance: a
            exp_annotations:
              summary: a has ticks waiting and is processing none
              runbook: docs/runbook.md#effmonstuck
  - name: a new gap fires, even before the first scrape, but an old one does not after a long stop
    interval: 1m
    input_series:
      - series: effmon_source_gaps_total{instance="a",reason="session_lost"}
        values: 0 0 1x12 stale _x20 1x5
      - series: effmon_source_gaps_total{instance="b",reason="retention"}
        values: _ _ 1x38
    alert_rule_test:
      - eval_time: 1m
        alertname: EffmonSourceGap
        exp_alerts: []
      - eval_time: 3m
        alertname: EffmonSourceGap
        exp_alerts:
          - exp_labels:
              severity: warning
              instance: a
              reason: session_lost
            exp_annotations:
              summary: a may have missed ticks (session_lost)
              runbook: docs/runbook.md#effmonsourcegap
          - exp_labels:
              severity: warning
              instance: b
              reason: retention
            exp_annotations:
              summary: b may have missed ticks (retention)
              runbook: docs/runbook.md#effmonsourcegap
      - eval_time: 38m
        alertname: EffmonSourceGap
        exp_alerts: []
  - name: alerts that stay unsent, but not ones on their way
    interval: 1m
    input_series:
      - series: effmon_alerts_unsent{instance="a"}
        values: 2 0 1x5
    alert_rule_test:
      - eval_time: 3m
        alertname: EffmonAlertsUnsent
        exp_alerts: []
      - eval_time: 7m
        alertname: EffmonAlertsUnsent
        exp_alerts:
          - exp_labels:
              severity: warning
              instance: a
            exp_annotations:
              summary: a cannot send alerts to its alert topic
              runbook: docs/runbook.md#effmonalertsunsent
  - name: a test that fails once
    interval: 1m
    input_series:
      - series: effmon_test_failures_total{instance="a",test="runs"}
        values: _ 1x70
      - series: effmon_test_failures_total{instance="a",test="si"}
        values: '0x70'
    alert_rule_test:
      - eval_time: 1m
        alertname: EffmonTestFailing
        exp_alerts:
          - exp_labels:
              severity: warning
              instance: a
              test: runs
            exp_annotations:
              summary: a fails to compute runs
              runbook: docs/runbook.md#effmontestfailing
      - eval_time: 70m
        alertname: EffmonTestFailing
        exp_alerts: []
  - name: peers on two partitions, but not those that share one
    interval: 1m
    input_series:
      - series: effmon_kafka_symbol_partition{symbol="a:X",instrument="X",topic="t",partition="0"}
        values: 1 1
      - series: effmon_kafka_symbol_partition{symbol="b:X",instrument="X",topic="t",partition="1"}
        values: 1 1
      - series: effmon_kafka_symbol_partition{symbol="a:Y",instrument="Y",topic="t",partition="2"}
        values: 1 1
      - series: effmon_kafka_symbol_partition{symbol="b:Y",instrument="Y",topic="t",partition="2"}
        values: 1 1
    alert_rule_test:
      - eval_time: 1m
        alertname: EffmonInstrumentSplit
        exp_alerts:
          - exp_labels: {severity: warning, instrument: X}
            exp_annotations:
              summary: The feeds of X are on different Kafka partitions, and are not compared
              runbook: docs/runbook.md#effmoninstrumentsplit
