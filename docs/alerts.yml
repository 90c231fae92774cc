# Example Prometheus rules for Apus. docs/monitoring.md explains the metrics.
groups:
  - name: apus
    rules:
      - alert: ApusObjectsUnreadable
        expr: apus_objects_unreadable > 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: '{{ $value }} objects cannot be read. Bring devices back; `apus status` names the objects.'

      - alert: ApusObjectsLost
        expr: apus_objects_lost > 0
        labels: { severity: page }
        annotations:
          summary: '{{ $value }} objects have no archive left. `apus audit --lost` names them.'

      - alert: ApusReadsFail
        expr: apus_readable == 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: 'Some or all reads fail. `apus status` says why.'

      - alert: ApusWritesFail
        expr: apus_writable == 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: 'Some or all writes fail. `apus status` says why.'

      - alert: ApusNoMarginLeft
        expr: sum(apus_objects{margin="0"}) > 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: '{{ $value }} objects cannot lose another device.'

      - alert: ApusRequestsFailing
        expr: sum(rate(apus_http_requests_total{status=~"5.."}[5m])) / sum(rate(apus_http_requests_total[5m])) > 0.01
        for: 5m
        labels: { severity: page }
        annotations:
          summary: 'Over 1% of requests fail. `apus trace --only failed` shows why.'

      - alert: ApusConsoleSilent
        expr: absent(apus_health)
        for: 5m
        labels: { severity: page }
        annotations:
          summary: 'The console cannot be scraped, so no other rule can fire.'

      - alert: ApusDeviceDown
        expr: apus_device_up == 0
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: 'Device {{ $labels.device }} is down.'

      - alert: ApusDeviceFault
        expr: apus_device_fault{fault!="released"} == 1
        for: 1m
        labels: { severity: ticket }
        annotations:
          summary: 'Device {{ $labels.device }} is {{ $labels.fault }}.'

      - alert: ApusNotHealthy
        expr: apus_health{state="healthy"} == 0
        for: 6h
        labels: { severity: ticket }
        annotations:
          summary: 'The store has not been healthy for six hours.'

      - alert: ApusRepairStalled
        expr: apus_repair_objects_left > 0 and delta(apus_repair_objects_left[30m]) >= 0
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: 'Repair has {{ $value }} objects left, and is not gaining.'

      - alert: ApusNoReconstructor
        expr: apus_reconstructors == 0
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: 'No reconstructor answers, so nothing is being repaired.'

      - alert: ApusDeviceNearlyFull
        expr: apus_device_free_bytes / apus_device_size_bytes < 0.1
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: 'Device {{ $labels.device }} has under 10% free.'

      - alert: ApusDeviceCorrupting
        expr: sum by (device) (increase(apus_quarantined_files_total[1d])) > 3
        labels: { severity: ticket }
        annotations:
          summary: 'Device {{ $labels.device }} keeps giving back wrong bytes. Replace it.'
