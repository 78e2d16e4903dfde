# For those who alert from Grafana and not from Alertmanager. The conditions stay in prometheus/rules.yml:
# these rules pass on whatever fires there, with its labels.
apiVersion: 1
groups:
  - orgId: 1
    name: effmon
    folder: effmon
    interval: 30s
    rules:
      - uid: effmon-direction
        title: Direction is predictable
        condition: B
        data:
          - refId: A
            relativeTimeRange:
              from: 600
              to: 0
            datasourceUid: effmon-prometheus
            model:
              refId: A
              instant: true
              expr: |
                max without (alertname, alertstate) (
                  label_replace(ALERTS{alertstate="firing", alertname="EffmonDirection"}, "rule", "$1", "alertname", "(.*)")
                )
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 0s
        annotations:
          summary: The direction of {{ $labels.symbol }} is predictable
      - uid: effmon-dependence
        title: Returns are not IID
        condition: B
        data:
          - refId: A
            relativeTimeRange:
              from: 600
              to: 0
            datasourceUid: effmon-prometheus
            model:
              refId: A
              instant: true
              expr: |
                max without (alertname, alertstate) (
                  label_replace(ALERTS{alertstate="firing", alertname="EffmonDependence"}, "rule", "$1", "alertname", "(.*)")
                )
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 0s
        annotations:
          summary: The returns of {{ $labels.symbol }} are not IID
      - uid: effmon-health
        title: effmon needs attention
        condition: B
        data:
          - refId: A
            relativeTimeRange:
              from: 600
              to: 0
            datasourceUid: effmon-prometheus
            model:
              refId: A
              instant: true
              expr: |
                max without (alertname, alertstate) (
                  label_replace(ALERTS{alertstate="firing", alertname=~"Effmon.*", alertname!~"EffmonDirection|EffmonDependence"}, "rule", "$1", "alertname", "(.*)")
                )
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 0s
        annotations:
          summary: '{{ $labels.rule }} is firing; see docs/runbook.md'
