# Severity critical needs a person now, warning needs one today, and info is only for looking at.
#
# Episodes are treated by their `use` label: page, lead or info. Their alerts leave out the instance, the message and the
# episode's name, so that each stays one alert when its symbol moves to another worker or its fault comes straight back.
groups:
  - name: effmon
    rules:
      # When each confirmed episode was last scraped. The rules below read episodes from this record alone, since a
      # scrape can land between two rules.
      # A gap in the ticks is left out while EffmonSourceDown explains it, unless it was known before.
      # An episode is kept while its daemon is down, for nobody knows that it has ended.
      - record: instance:effmon_confirmed:timestamp
        expr: |
          (
            timestamp(effmon_confirmed_info)
            unless (
              effmon_confirmed_info{finding=~"silent|thin|delayed"}
              and on (job, instance, source) (
                effmon_source_connected == 0 or count_over_time(ALERTS{alertname="EffmonSourceDown", alertstate="firing"}[5m])
              )
              unless on (job, symbol, episode) instance:effmon_confirmed:timestamp
            )
          )
          * on (job, instance) group_left (url) (effmon_page_info or on (job, instance) up)
          or instance:effmon_confirmed:timestamp and on (job, instance) up == 0
      # The newest episode of each finding. It lasts ten minutes longer than it is scraped, which bridges a takeover and
      # lets Alertmanager try again when Slack refuses a message.
      - record: symbol:effmon_confirmed:timestamp
        expr: topk by (job, symbol, family, finding) (1, last_over_time(instance:effmon_confirmed:timestamp[10m]))
      - record: source:effmon_last_received:timestamp
        expr: |
          max by (job, source) (effmon_last_received_timestamp_seconds)
          and count by (job, source) (effmon_last_received_timestamp_seconds) >= 5
      - record: symbol:effmon_untold_silence:zero
        expr: |
          0 * max without (instance, url, message) (symbol:effmon_confirmed:timestamp{finding="silent"})
          unless on (job, symbol, episode) (symbol:effmon_told:info or symbol:effmon_joint_silence:timestamp)
      # Symbols that went silent together, with the time at which that was seen. Each has its own deadline, so one that
      # had stopped by then joins later. It takes five at once, or one while its whole source has stopped.
      - record: symbol:effmon_joint_silence:timestamp
        expr: |
          symbol:effmon_joint_silence:timestamp and on (job, symbol, episode) symbol:effmon_confirmed:timestamp
          or
            symbol:effmon_untold_silence:zero + on (job, source) group_left () max by (job, source) (symbol:effmon_joint_silence:timestamp)
            > on (job, symbol) group_left () max by (job, symbol) (effmon_last_received_timestamp_seconds)
          or
            floor(symbol:effmon_untold_silence:zero + time())
            and on (job, source) (
              count by (job, source) (symbol:effmon_untold_silence:zero) >= 5 or source:effmon_last_received:timestamp < time() - 30
            )
      # The episodes that are told one by one. Among many symbols, a silence waits a minute to see whether others follow.
      # Each keeps its first labels, since Grafana takes a change of labels for the end of an alert.
      - record: symbol:effmon_told:info
        expr: |
          symbol:effmon_told:info and on (job, symbol, episode) symbol:effmon_confirmed:timestamp
          or on (job, symbol, family, finding) (
            group without (instance) (symbol:effmon_confirmed:timestamp)
            unless on (job, symbol, episode) (
              symbol:effmon_joint_silence:timestamp
              or symbol:effmon_untold_silence:zero and on (job, source) source:effmon_last_received:timestamp
                unless on (job, symbol, family, finding) (symbol:effmon_untold_silence:zero offset 1m or symbol:effmon_told:info)
            )
          )

      - alert: EffmonPage
        expr: group by (job, source, symbol, family, finding, use) (symbol:effmon_told:info{use="page"})
        labels:
          severity: critical
        annotations:
          summary: &summary '{{ $labels.symbol }}: {{ $labels.finding }} ({{ $labels.family }})'
          title: &title 'symbols: {{ $labels.finding }} ({{ $labels.family }})'
          description: &description >-
            {{ range printf "symbol:effmon_confirmed:timestamp{job=%q,symbol=%q,family=%q,finding=%q}" $labels.job $labels.symbol $labels.family $labels.finding | query -}}
            {{ .Labels.message }}
            {{- end }}
          evidence: &evidence >-
            {{ range printf "symbol:effmon_confirmed:timestamp{job=%q,symbol=%q,family=%q,finding=%q,url!=''}" $labels.job $labels.symbol $labels.family $labels.finding | query -}}
            {{ .Labels.url | reReplaceAll "/$" "" }}/episodes/{{ .Labels.episode }}.csv
            {{- end }}
          link: &link >-
            {{ range printf "symbol:effmon_confirmed:timestamp{job=%q,symbol=%q,family=%q,finding=%q,url!=''}" $labels.job $labels.symbol $labels.family $labels.finding | query -}}
            {{ .Labels.url | reReplaceAll "/$" "" }}/#{{ $labels.symbol | urlquery | reReplaceAll "[+]" "%20" }}
            {{- end }}
          runbook: docs/runbook.md#effmonpage
      - alert: EffmonLead
        expr: group by (job, source, symbol, family, finding, use) (symbol:effmon_told:info{use="lead"})
        labels:
          severity: warning
        annotations:
          summary: *summary
          title: *title
          description: *description
          evidence: *evidence
          link: *link
          runbook: docs/runbook.md#effmonlead
      - alert: EffmonSilence
        expr: count_values by (job, source, family, finding, use) ("since", symbol:effmon_joint_silence:timestamp)
        labels:
          severity: critical
        annotations:
          summary: Many symbols of {{ or $labels.source $labels.job }} went silent together
          description: >-
            {{ $value }} so far:
            {{- range $i, $each := printf "symbol:effmon_joint_silence:timestamp{job=%q,source=%q} == %s" $labels.job $labels.source $labels.since | query | sortByLabel "symbol" -}}
            {{ if lt $i 400 }}{{ if $i }},{{ end }} {{ $each.Labels.symbol }}{{ end }}
            {{- end }}
          link: >-
            {{ with printf "symbol:effmon_confirmed:timestamp{job=%q,source=%q,finding='silent'}" $labels.job $labels.source | query -}}
            {{ . | first | label "url" }}
            {{- end }}
          runbook: docs/runbook.md#effmonsilence
      - alert: EffmonInfo
        expr: |
          group by (job, source, symbol, family, finding, use) (effmon_alert_info)
          unless on (job, symbol, family, finding) effmon_confirmed_info{use!="info"}
        labels:
          severity: info
        annotations:
          summary: *summary
          runbook: docs/runbook.md#effmoninfo
      - alert: EffmonFeedStale
        expr: group by (job, source, symbol) (effmon_symbol_state{state="stale"})
        for: 1m
        labels:
          severity: info
        annotations:
          summary: No ticks are arriving for {{ $labels.symbol }}
          runbook: docs/runbook.md#effmonfeedstale

      - alert: EffmonSourceDown
        expr: effmon_source_connected == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} is not connected to its source{{ with $labels.source }} {{ . }}{{ end }}'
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
      # This and the next do not begin while an episode says the same.
      - alert: EffmonTicksDropped
        expr: |
          sum by (job, instance, source, reason) (
            increase(effmon_ticks_dropped_total{reason!~"duplicate|retained|unchanged|gap|incomplete_week|filtered|bad_print|closed|forgotten"}[10m])
          ) > 0
          unless (
            effmon_ticks_dropped_total{reason=~"crossed|missing|late"}
            and on (job, instance) symbol:effmon_confirmed:timestamp{finding=~"crossed|one_sided|delayed"}
            unless on (job, instance, reason) ALERTS{alertname="EffmonTicksDropped", alertstate="firing"}
          )
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} keeps dropping ticks ({{ $labels.reason }})'
          runbook: docs/runbook.md#effmonticksdropped
      - alert: EffmonTicksMissing
        expr: |
          increase(effmon_ticks_missing_total[10m]) > 0
          unless on (job, instance) (
            symbol:effmon_confirmed:timestamp{finding="thin"}
            unless on (job, instance) ALERTS{alertname="EffmonTicksMissing", alertstate="firing"}
          )
        for: 3m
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
          summary: '{{ $labels.instance }} may have missed ticks{{ with $labels.source }} of {{ . }}{{ end }} ({{ $labels.reason }})'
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
      - alert: EffmonInstrumentSplit
        expr: |
          count by (job, instrument) (group by (job, instrument, topic, partition) (effmon_kafka_symbol_partition{instrument!=""})) > 1
          and count by (job, instrument) (group by (job, instrument, symbol) (effmon_kafka_symbol_partition)) > 1
        labels:
          severity: warning
        annotations:
          summary: The feeds of {{ $labels.instrument }} are on different Kafka partitions, and are not compared
          runbook: docs/runbook.md#effmoninstrumentsplit
