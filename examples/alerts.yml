# Prometheus rules for `tick-inhib monitor --metrics-port PORT`, scraped as the job "tick-inhib".
#
# Counters start at 0 with the process, and increase() cannot see what came before the first scrape.
# That is when a backlog's alarms and gaps are found, so a young process's counts are taken whole.
groups:
  - name: tick-inhib
    rules:
      - alert: FeedChanged
        expr: >
          increase(tick_inhib_alarms_total{kind!="stall"}[5m]) > 0
          or tick_inhib_alarms_total{kind!="stall"} > 0
          and on (job, instance) time() - process_start_time_seconds < 300
        annotations:
          summary: "A feed has changed ({{ $labels.kind }}); the alarm file says which."
      - alert: FeedStalled
        expr: >
          increase(tick_inhib_alarms_total{kind="stall"}[5m]) > 0
          or tick_inhib_alarms_total{kind="stall"} > 0
          and on (job, instance) time() - process_start_time_seconds < 300
        annotations:
          summary: A feed or one of its nodes has gone silent.
      - alert: IncidentOpen
        expr: tick_inhib_open_incidents > 0
        for: 1h
        annotations:
          summary: An incident has been open for an hour.
      - alert: SourceDown
        expr: tick_inhib_source_up == 0
        for: 2m
        annotations:
          summary: The monitor cannot read its source; its log says why.
      - alert: SourceHadGap
        expr: >
          increase(tick_inhib_gaps_total[5m]) > 0
          or tick_inhib_gaps_total > 0
          and on (job, instance) time() - process_start_time_seconds < 300
        annotations:
          summary: Rows were lost before they could be read; see the rejects file.
      - alert: RowsRejected
        expr: >
          sum without (kind) (rate(tick_inhib_rejects_total[10m]))
          > 0.01 * rate(tick_inhib_events_total[10m])
        for: 10m
        annotations:
          summary: Over 1% of rows are being rejected; see the rejects file.
      - alert: AlarmsWaiting
        expr: tick_inhib_waiting_alarms > 0
        for: 5m
        annotations:
          summary: Alarms do not reach a webhook or Alertmanager; the monitor's log says why.
      - alert: AlarmsUndelivered
        expr: >
          increase(tick_inhib_undelivered_alarms_total[5m]) > 0
          or tick_inhib_undelivered_alarms_total > 0
          and on (job, instance) time() - process_start_time_seconds < 300
        annotations:
          summary: Alarms were given up; they are in the rejects file.
      - alert: MonitorDown
        expr: up{job="tick-inhib"} == 0
        for: 2m
        annotations:
          summary: The monitor does not answer.
