# Severity critical needs a person now, warning needs one today, and info is only for looking at.
#
# Grouping by symbol keeps an alert in one piece when its symbol moves to another worker. For the same reason the
# finding and the links are looked up as annotations, and are not labels. A job stands for one feed: when that fails as
# a whole, Alertmanager holds back the alerts of the job's symbols.
groups:
  - name: effmon
    rules:
      # Only a confirmed episode is told. Its alert lasts ten minutes longer than it does, which bridges a restart and
      # lets Alertmanager try again when Slack refuses a message.
      # The alerts read nothing but this record. A scrape can land between two rules, and an alert that saw it first
      # would go out without its evidence.
      - record: symbol:effmon_confirmed:info
        expr: |
          topk by (job, symbol, family, finding) (1,
            (effmon_confirmed_info or on (job, symbol, family, finding) last_over_time(effmon_confirmed_info[10m]))
            * on (job, instance) group_left (url) topk by (job, instance) (1,
              effmon_page_info or on (job, instance) last_over_time(effmon_page_info[10m])
            )
          )
          or on (job, symbol, family) max by (job, symbol, family) (effmon_alert_confirmed) == 1
          or on (job, symbol, family) max by (job, symbol, family) (increase(effmon_alerts_confirmed_total[10m])) > 0
      # The finding is a label here, so that a second kind of fault is told while the first is still open.
      - alert: EffmonFeed
        expr: max by (job, symbol, family, finding) (symbol:effmon_confirmed:info{family="feed"})
        labels:
          severity: critical
        annotations:
          summary: The prices of {{ $labels.symbol }} are not what a market makes
          title: symbols have faulty prices
          description: &finding >-
            {{ $own := printf "job=%q,symbol=%q,family=%q,finding=~%q" $labels.job $labels.symbol $labels.family (or $labels.finding ".*") -}}
            {{ with printf "symbol:effmon_confirmed:info{%s,url!=''} or on () effmon_alert_info{%s}" $own $own | query -}}
            {{ . | first | label "message" }}
            {{- else -}}
            The episode has already ended. The events file says what was found.
            {{- end }}
          evidence: &evidence >-
            {{ $own := printf "job=%q,symbol=%q,family=%q,finding=~%q" $labels.job $labels.symbol $labels.family (or $labels.finding ".*") -}}
            {{ with printf "symbol:effmon_confirmed:info{%s,url!=''}" $own | query -}}
            {{ . | first | label "url" | reReplaceAll "/$" "" }}/episodes/{{ . | first | label "episode" }}.csv
            {{- end }}
          link: &link >-
            {{ $own := printf "job=%q,symbol=%q" $labels.job $labels.symbol -}}
            {{ with printf "(effmon_page_info and on (instance) effmon_returns_total{%s}) or on () symbol:effmon_confirmed:info{%s,url!=''}" $own $own | query -}}
            {{ . | first | label "url" | reReplaceAll "/$" "" }}/#{{ $labels.symbol | urlquery | reReplaceAll "[+]" "%20" }}
            {{- end }}
          runbook: docs/runbook.md#effmonfeed
      - alert: EffmonShift
        expr: max by (job, symbol, family) (symbol:effmon_confirmed:info{family="shift"})
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.symbol }} has left its normal'
          title: symbols have left their normal
          description: *finding
          evidence: *evidence
          link: *link
          runbook: docs/runbook.md#effmonshift
      - alert: EffmonTradable
        expr: max by (job, symbol, family) (symbol:effmon_confirmed:info{family="tradable"})
        labels:
          severity: warning
        annotations:
          summary: A simple rule would have made money on {{ $labels.symbol }} after costs
          title: symbols would have paid a simple rule after costs
          description: *finding
          evidence: *evidence
          link: *link
          runbook: docs/runbook.md#effmontradable
      - alert: EffmonUnconfirmed
        expr: |
          max by (job, symbol, family) (effmon_alert_firing{family=~"shift|tradable"}) == 1
          unless on (job, symbol, family) effmon_alert_confirmed == 1
        labels:
          severity: info
        annotations:
          summary: A {{ $labels.family }} episode of {{ $labels.symbol }} has not been confirmed
          runbook: docs/runbook.md#effmonunconfirmed
      - alert: EffmonDirection
        expr: |
          max by (symbol) (effmon_alert_firing{family="direction"}) == 1
          or max by (symbol) (increase(effmon_alerts_total{family="direction"}[2m])) > 0
        labels:
          severity: info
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
        expr: max by (job, symbol) (effmon_symbol_state{state="stale"}) == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: No ticks are arriving for {{ $labels.symbol }}
          title: symbols have gone quiet
          runbook: docs/runbook.md#effmonfeedstale
      - record: job:effmon_open_symbols:count
        expr: count by (job) (effmon_symbol_state{state!="closed"})
      # Recorded only while a market is open, and not after an outage, which has its own alert.
      - record: job:effmon_ticks:rate5m
        expr: |
          sum by (job) (rate(effmon_ticks_total[5m]))
          and on (job) job:effmon_open_symbols:count >= 5
          unless on (job) (min_over_time(effmon_source_connected[5m]) == 0 or min_over_time(up{job=~"effmon.*"}[5m]) == 0)
      # A day's trading has busy and slow spells, so the rate must fall to half of what the slow ones had. Once it has,
      # it must get back to half of the usual. Neither counts when some markets have closed and others go on.
      - alert: EffmonFeedSlow
        expr: |
          (
            job:effmon_ticks:rate5m < 0.5 * (quantile_over_time(0.1, job:effmon_ticks:rate5m[3h] offset 10m) > 1)
            or job:effmon_ticks:rate5m < 0.5 * quantile_over_time(0.5, job:effmon_ticks:rate5m[3h])
              and on (job) ALERTS{alertname="EffmonFeedSlow", alertstate="firing"}
          )
          and job:effmon_open_symbols:count > 0.9 * max_over_time(job:effmon_open_symbols:count[3h])
          or count by (job) (effmon_symbol_state{state="stale"}) > 0.9 * (job:effmon_open_symbols:count >= 5)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The whole feed of the job {{ $labels.job }} has slowed or stopped
          runbook: docs/runbook.md#effmonfeedslow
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
      # A stopped container leaves service discovery, and then has no `up` to be 0. A job that never ran stays silent.
      - alert: EffmonVanished
        expr: count by (job) (last_over_time(up{job=~"effmon.*"}[1d])) unless on (job) up
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Every daemon of the job {{ $labels.job }} has vanished from service discovery
          runbook: docs/runbook.md#effmonvanished
      - alert: EffmonStuck
        expr: effmon_stuck == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} has ticks waiting and is processing none'
          runbook: docs/runbook.md#effmonstuck
      - alert: EffmonTicksDropped
        expr: |
          sum by (instance, reason) (
            increase(effmon_ticks_dropped_total{reason!~"duplicate|retained|unchanged|gap|incomplete_week|filtered|bad_print|closed|forgotten"}[10m])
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
      # increase() cannot see what was counted before a series' first scrape, as when a new worker finds a gap at once.
      - alert: EffmonSourceGap
        expr: |
          increase(effmon_source_gaps_total[10m]) > 0
          or (effmon_source_gaps_total > 0 unless last_over_time(effmon_source_gaps_total[1d] offset 10m))
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} may have missed ticks ({{ $labels.reason }})'
          runbook: docs/runbook.md#effmonsourcegap
      - alert: EffmonAlertsUnsent
        expr: effmon_alerts_unsent > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} cannot send alerts to its alert topic'
          runbook: docs/runbook.md#effmonalertsunsent
      - alert: EffmonTestFailing
        expr: |
          increase(effmon_test_failures_total[1h]) > 0
          or (effmon_test_failures_total > 0 unless last_over_time(effmon_test_failures_total[1d] offset 1h))
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} fails to compute {{ $labels.test }}'
          runbook: docs/runbook.md#effmontestfailing
      - alert: EffmonStorageFailing
        expr: effmon_storage_failing == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} cannot write its state or events'
          runbook: docs/runbook.md#effmonstoragefailing
      - alert: EffmonEvidenceFailing
        expr: effmon_evidence_failing == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} cannot keep the ticks around episodes'
          runbook: docs/runbook.md#effmonevidencefailing
      - alert: EffmonStateReset
        expr: increase(effmon_state_resets_total{reason="failed"}[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} hit a bug, and has had to learn some symbols again'
          runbook: docs/runbook.md#effmonstatereset
      - alert: EffmonReloadRefused
        expr: increase(effmon_reloads_refused_total[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} refused a new configuration, and runs on with the old one'
          runbook: docs/runbook.md#effmonreloadrefused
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
