# Run with `promtool test rules`. In each case, the server `b` is sound and must raise nothing.

rule_files: [alerts.yml]

tests:
  - name: a server that is down, but not one that restarts
    interval: 1m
    input_series:
      - { series: 'up{job="pir",instance="a"}', values: 1 0 0 0 0 }
      - { series: 'up{job="pir",instance="b"}', values: 1 1 1 0 0 }
      - { series: 'up{job="other",instance="c"}', values: 0x4 }
    promql_expr_test:
      - expr: &firing ALERTS{alertstate="firing"}
        eval_time: 4m
        exp_samples:
          - { labels: 'ALERTS{alertname="PirServerDown",alertstate="firing",instance="a",job="pir",severity="critical"}', value: 1 }

  - name: damage
    interval: 1m
    input_series:
      - { series: 'pir_table_damaged{instance="a",table="t"}', values: 0 1 }
      - { series: 'pir_table_damaged{instance="b",table="t"}', values: 0 0 }
    alert_rule_test:
      - alertname: PirTableDamaged
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: a, table: t, severity: critical }
            exp_annotations: { summary: "a has a damaged share. The owner must run `pir reshare t`." }

  - name: a small disk, and a gateway near its limit
    interval: 1m
    input_series:
      - { series: 'pir_stored_bytes{instance="a"}', values: 5000000000x20 }
      - { series: 'pir_max_stored_bytes{instance="a"}', values: 900000000000x20 }
      - { series: 'pir_disk_free_bytes{instance="a"}', values: 4000000000x20 }
      - { series: 'pir_stored_bytes{instance="b"}', values: 5000000000x20 }
      - { series: 'pir_max_stored_bytes{instance="b"}', values: 900000000000x20 }
      - { series: 'pir_disk_free_bytes{instance="b"}', values: 6000000000x20 }
      - { series: 'pir_stored_bytes{instance="c"}', values: 850x20 }
      - { series: 'pir_max_stored_bytes{instance="c"}', values: 1000x20 }
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: 'ALERTS{alertname="PirDiskNearLimit",alertstate="firing",instance="a",severity="warning"}', value: 1 }
          - { labels: 'ALERTS{alertname="PirDiskNearLimit",alertstate="firing",instance="c",severity="warning"}', value: 1 }

  - name: a replica that lags, but not one that is always scraped one update earlier
    interval: 1m
    input_series:
      - { series: 'pir_table_version{job="pir",instance="a",table="t"}', values: 100x30 }
      - { series: 'pir_table_version{job="pir",instance="b",table="t"}', values: 99+10x30 }
      - { series: 'pir_table_version{job="pir",instance="c",table="t"}', values: 100+10x30 }
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: 'ALERTS{alertname="PirReplicaLags",alertstate="firing",instance="a",job="pir",severity="warning",table="t"}', value: 1 }

  - name: a table that has not changed
    interval: 1h
    input_series:
      - { series: 'pir_table_version{job="pir",instance="a",table="old"}', values: 1x49 }
      - { series: 'pir_table_version{job="pir",instance="b",table="fresh"}', values: 1x24 86400000000x24 }
    promql_expr_test:
      - { expr: *firing, eval_time: 47h, exp_samples: [] }
      - expr: *firing
        eval_time: 49h
        exp_samples:
          - { labels: 'ALERTS{alertname="PirTableStale",alertstate="firing",job="pir",severity="warning",table="old"}', value: 1 }

  - name: refusals that last, and a single failed write
    interval: 1m
    input_series:
      - { series: 'pir_refusals_total{instance="a",reason="Busy"}', values: 0+60x20 }
      - { series: 'pir_refusals_total{instance="a",reason="Full"}', values: 0x10 1x9 }
      - { series: 'pir_refusals_total{instance="b",reason="Busy"}', values: 0x17 900x2 }
      - { series: 'pir_refusals_total{instance="b",reason="OtherVersion"}', values: 0+60x20 }
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: 'ALERTS{alertname="PirRefusals",alertstate="firing",instance="a",reason="Busy",severity="warning"}', value: 1 }
          - { labels: 'ALERTS{alertname="PirCannotStore",alertstate="firing",instance="a",reason="Full",severity="critical"}', value: 1 }
