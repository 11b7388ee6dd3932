# Prometheus rules for `tick-inhib monitor --metrics-port PORT`, scraped as the job "tick-inhib".
groups:
  - name: tick-inhib
    rules:
      - alert: FeedChanged
        expr: increase(tick_inhib_alarms_total{kind!="stall"}[5m]) > 0
        annotations:
          summary: "A feed has changed ({{ $labels.kind }}); the alarm file says which."
      - alert: FeedStalled
        expr: increase(tick_inhib_alarms_total{kind="stall"}[5m]) > 0
        annotations:
          summary: A feed or one of its nodes has gone silent.
      - alert: IncidentOpen
        expr: tick_inhib_open_incidents > 0
        for: 1h
        annotations:
          summary: An incident has been open for an hour.
      - alert: RowsRejected
        expr: sum(rate(tick_inhib_rejects_total[10m])) > 0.01 * sum(rate(tick_inhib_events_total[10m]))
        for: 10m
        annotations:
          summary: Over 1% of rows are being rejected; see the rejects file.
      - alert: MonitorDown
        expr: up{job="tick-inhib"} == 0
        for: 2m
        annotations:
          summary: The monitor does not answer.
