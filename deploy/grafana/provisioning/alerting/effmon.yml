# For those who alert from Grafana and not from Alertmanager. The conditions stay in prometheus/rules.yml:
# these rules pass on what is told there, with its labels. ../../notifications.yml sends them to people.
#
# When Prometheus does not answer, the last rule says so and the others keep their state, since an error would be sent
# with their annotations and no symbol.
apiVersion: 1
groups:
  - orgId: 1
    name: effmon
    folder: effmon
    interval: 30s
    rules:
      - uid: effmon-page
        title: A fault has been confirmed
        condition: B
        data:
          - refId: A
            relativeTimeRange: {from: 600, to: 0}
            datasourceUid: effmon-prometheus
            model:
              refId: A
              instant: true
              expr: |
                group without () (symbol:effmon_told:info{use="page"})
          - &above_zero
            refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator: {type: gt, params: [0]}
        noDataState: OK
        execErrState: KeepLast
        for: 0s
        labels:
          severity: critical
        annotations:
          summary: '{{ with $labels.symbol }}{{ . }}: {{ $labels.finding }} ({{ $labels.family }}){{ end }}'
          title: '{{ with $labels.symbol }}symbols: {{ $labels.finding }} ({{ $labels.family }}){{ end }}'
          description: '{{ with $labels.message }}{{ . }}{{ end }}'
          evidence: '{{ with $labels.url }}{{ reReplaceAll "/$" "" . }}/episodes/{{ $labels.episode }}.csv{{ end }}'
          link: >-
            {{ with $labels.url }}{{ reReplaceAll "/$" "" . }}/#{{ $labels.symbol | urlquery | reReplaceAll "[+]" "%20" }}{{ end }}
          runbook: docs/runbook.md#effmonpage
      - uid: effmon-lead
        title: A lead has been confirmed
        condition: B
        data:
          - refId: A
            relativeTimeRange: {from: 600, to: 0}
            datasourceUid: effmon-prometheus
            model:
              refId: A
              instant: true
              expr: |
                group without () (symbol:effmon_told:info{use="lead"})
          - *above_zero
        noDataState: OK
        execErrState: KeepLast
        for: 0s
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.symbol }}{{ . }}: {{ $labels.finding }} ({{ $labels.family }}){{ end }}'
          title: '{{ with $labels.symbol }}symbols: {{ $labels.finding }} ({{ $labels.family }}){{ end }}'
          description: '{{ with $labels.message }}{{ . }}{{ end }}'
          evidence: '{{ with $labels.url }}{{ reReplaceAll "/$" "" . }}/episodes/{{ $labels.episode }}.csv{{ end }}'
          link: >-
            {{ with $labels.url }}{{ reReplaceAll "/$" "" . }}/#{{ $labels.symbol | urlquery | reReplaceAll "[+]" "%20" }}{{ end }}
          runbook: docs/runbook.md#effmonlead
      - uid: effmon-health
        title: effmon needs attention
        condition: B
        data:
          - refId: A
            relativeTimeRange: {from: 600, to: 0}
            datasourceUid: effmon-prometheus
            model:
              refId: A
              instant: true
              expr: |
                group without (alertname, alertstate) (label_replace(
                  ALERTS{alertstate="firing", severity!="info", alertname=~"Effmon.*", alertname!~"Effmon(Page|Lead)"},
                  "rule", "$1", "alertname", "(.*)"
                ))
          - *above_zero
        noDataState: OK
        execErrState: KeepLast
        for: 0s
        annotations:
          summary: >-
            {{ with $labels.rule }}{{ . }} is firing{{ end }}
            {{- with or $labels.instance $labels.job }} on {{ . }}{{ end }}
            {{- with or $labels.symbol $labels.instrument $labels.source $labels.test }} for {{ . }}{{ end }}
            {{- with $labels.topic }} for {{ . }}/{{ $labels.partition }}{{ end }}
            {{- with $labels.reason }} ({{ . }}){{ end }}
          title: '{{ with $labels.rule }}alerts of {{ . }}{{ end }}'
          runbook: 'docs/runbook.md{{ with $labels.rule }}#{{ toLower . }}{{ end }}'
      - uid: effmon-prometheus
        title: Prometheus does not answer
        condition: B
        data:
          - refId: A
            relativeTimeRange: {from: 600, to: 0}
            datasourceUid: effmon-prometheus
            model:
              refId: A
              instant: true
              expr: |
                vector(0)
          - *above_zero
        noDataState: OK
        execErrState: Alerting
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Grafana cannot query Prometheus, so no alert of effmon can be told
