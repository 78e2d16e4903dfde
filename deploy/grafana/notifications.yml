# To be notified by Grafana in place of Alertmanager: fill in Slack, the webhook or both, delete the one that you do
# not use, and copy this file into provisioning/alerting/. It is kept out of there because Grafana does not start
# while a file that it names is missing. Its policy replaces the organisation's whole policy tree.
apiVersion: 1

contactPoints:
  - orgId: 1
    name: on-call
    receivers:
      - uid: effmon-slack
        type: slack
        settings:
          url: $__file{/run/secrets/slack-url}
          title: '{{ template "effmon.title" . }}'
          text: '{{ template "effmon.text" . }}'
      - uid: effmon-webhook
        type: webhook
        settings:
          url: http://127.0.0.1:5001/
          authorization_credentials: $__file{/run/secrets/webhook-token}
  # For the working day, so not to the webhook, which may wake someone.
  - orgId: 1
    name: leads
    receivers:
      - uid: effmon-leads
        type: slack
        disableResolveMessage: true
        settings:
          url: $__file{/run/secrets/slack-url}
          title: '{{ template "effmon.title" . }}'
          text: '{{ template "effmon.text" . }}'

policies:
  - orgId: 1
    receiver: on-call
    group_by: [alertname, rule, family, finding]
    group_wait: 5s
    group_interval: 3m
    repeat_interval: 12h
    routes:
      - object_matchers: [[use, "=", lead]]
        receiver: leads

# The same as alertmanager/slack.tmpl.
templates:
  - orgId: 1
    name: effmon
    template: |
      {{/* Slack reads <...> as a link or a mention, and a symbol is whatever its publisher sent. */}}
      {{ define "effmon.plain" -}}
      {{ . | reReplaceAll "&" "&amp;" | reReplaceAll "<" "&lt;" | reReplaceAll ">" "&gt;" }}
      {{- end }}

      {{ define "effmon.title" -}}
      {{ $told := or .Alerts.Firing .Alerts -}}
      {{ if eq .Status "resolved" }}Resolved: {{ end -}}
      {{ if or (eq (len $told) 1) .CommonAnnotations.summary }}{{ template "effmon.plain" (or (index $told 0).Annotations.summary .CommonLabels.alertname) -}}
      {{ else if .CommonAnnotations.title }}{{ len $told }} {{ .CommonAnnotations.title -}}
      {{ else }}{{ template "effmon.plain" .CommonLabels.alertname }} ({{ len $told }} {{ .Status }}){{ end }}
      {{- end }}

      {{ define "effmon.details" -}}
      {{ with .Annotations.description }}{{ template "effmon.plain" . }}
      {{ end -}}
      {{ with .Annotations.link }}<{{ template "effmon.plain" . }}|Open the status page>
      {{ end -}}
      {{ with .Annotations.evidence }}<{{ template "effmon.plain" . }}|Download the ticks>
      {{ end -}}
      {{ end }}

      {{/* Slack cuts a long message short, so the first 50 names link to their ticks, and 400 are given. */}}
      {{ define "effmon.names" -}}
      {{ range $i, $alert := . }}{{ if lt $i 400 -}}
      {{ if $i }}{{ if .Labels.symbol }}, {{ else }}; {{ end }}{{ end -}}
      {{ if and (lt $i 50) .Annotations.evidence (eq .Status "firing") -}}
      <{{ template "effmon.plain" .Annotations.evidence }}|{{ template "effmon.plain" .Labels.symbol }}>
      {{- else }}{{ template "effmon.plain" (or .Labels.symbol .Annotations.summary .Labels.alertname) }}{{ end -}}
      {{ end }}{{ end -}}
      {{ if gt (len .) 400 }} (400 of {{ len . }}; the dashboard has them all){{ end }}
      {{ end }}

      {{ define "effmon.text" -}}
      {{ if eq (len .Alerts) 1 }}{{ template "effmon.details" (index .Alerts 0) }}{{ else -}}
      {{ with .Alerts.Firing }}Firing ({{ len . }}): {{ template "effmon.names" . }}{{ end -}}
      {{ with .Alerts.Resolved }}Resolved ({{ len . }}): {{ template "effmon.names" . }}{{ end -}}
      {{ range $i, $alert := .Alerts.Firing }}{{ if and (lt $i 3) .Annotations.description }}
      {{ template "effmon.plain" .Annotations.summary }}
      {{ template "effmon.details" . }}{{ end }}{{ end -}}
      {{ end -}}
      {{ with .CommonAnnotations.runbook }}What to do: {{ . }}{{ end }}
      {{- end }}
