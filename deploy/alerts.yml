# Alert rules for Prometheus. They take the job that scrapes one owner's servers to be named `pir`.

groups:
  - name: pir
    rules:
      - alert: PirServerDown
        expr: up{job="pir"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is down, and lookups fail unless its seat has a replica."

      - alert: PirTableDamaged
        expr: pir_table_damaged == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has a damaged share. The owner must run `pir reshare {{ $labels.table }}`."

      # A reload or a full merge needs room for a second copy of the table.
      - alert: PirDiskNearLimit
        expr: pir_stored_bytes > 0.8 * pir_max_stored_bytes or pir_disk_free_bytes < pir_stored_bytes + 2^28
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} may have no room for the next load. Check its disk and --max-stored."

      # The offset keeps a table that is updated all the time from looking as if it lagged.
      - alert: PirReplicaLags
        expr: pir_table_version < on (job, table) group_left max by (job, table) (pir_table_version offset 15m)
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is behind on {{ $labels.table }}. The owner must run `pir status`."

      # A version is the time of its change, in microseconds. Name the tables that follow a feed.
      - alert: PirTableStale
        expr: time() - max by (job, table) (pir_table_version{table=~".+"}) / 1e6 > 2 * 24 * 3600
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.table }} has not changed for two days. Check its feed and its `pir sync`."

      - alert: PirRefusals
        expr: rate(pir_refusals_total{reason=~"Busy|RateLimited|TooLarge"}[5m]) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps refusing requests as {{ $labels.reason }}. Check its limits."

      - alert: PirCannotStore
        expr: increase(pir_refusals_total{reason=~"Full|WriteFailed"}[30m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has refused a change as {{ $labels.reason }}. Check its disk or its store."
