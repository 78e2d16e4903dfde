apiVersion: 1
providers:
  - name: effmon
    folder: effmon
    type: file
    options:
      path: /etc/grafana/dashboards
