apiVersion: 1
providers:
  - name: Perdure
    type: file
    options: { path: /etc/grafana/dashboards }
