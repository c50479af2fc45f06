rule_files: [alerts.yaml]
tests:
  - name: a healthy service raises nothing, nor does another job's busy process
    interval: 1m
    input_series:
      - { series: 'up{job="weir",instance="a"}', values: 1x30 }
      - { series: 'weir_policy_rules{job="weir",instance="a"}', values: 3x30 }
      - { series: 'weir_checks_total{job="weir",outcome="allowed"}', values: 0+6000x30 }
      - { series: 'weir_checks_total{job="weir",outcome="denied"}', values: 0+600x30 }
      - { series: 'weir_degraded_checks_total{job="weir"}', values: 0+1x30 }
      - { series: 'weir_faults_total{job="weir"}', values: 2x30 }
      - { series: 'process_cpu_seconds_total{job="weir",instance="a"}', values: 0+20x30 }
      - { series: 'process_cpu_seconds_total{job="other",instance="b"}', values: 0+60x30 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 30m, exp_samples: [] }

  - name: one replica is lost, and then the other
    interval: 1m
    input_series:
      - { series: 'up{job="weir",instance="a"}', values: 0x20 }
      - { series: 'up{job="weir",instance="b"}', values: 1x9 0x10 }
    alert_rule_test:
      - { alertname: WeirDown, eval_time: 9m }
      - alertname: WeirReplicaDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, instance: a }
            exp_annotations: { summary: a cannot be scraped. }
      - alertname: WeirDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No replica answers, so gateways that fail open limit nothing." }

  - name: a blip of Redis is quiet, and an outage is one alert for all replicas
    interval: 1m
    input_series:
      - { series: 'weir_redis_nodes_down{job="weir",instance="a"}', values: 0 1 0 0 1 1 1 }
      - { series: 'weir_redis_nodes_down{job="weir",instance="b"}', values: 0 0 0 0 1 1 1 }
    alert_rule_test:
      - { alertname: WeirRedisDown, eval_time: 1m }
      - alertname: WeirRedisDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, job: weir }
            exp_annotations: { summary: "Redis is out of use, so each rule follows its onStoreFailure." }

  - name: every other alert can fire
    interval: 1m
    input_series:
      - { series: 'up{job="weir",instance="a"}', values: 1x30 }
      - { series: 'weir_policy_rules{job="weir",instance="a"}', values: 3x30 }
      - { series: 'process_cpu_seconds_total{job="weir",instance="a"}', values: 0+59x30 }
      - { series: 'weir_checks_total{job="weir",outcome="allowed"}', values: 0+100x30 }
      - { series: 'weir_checks_total{job="weir",outcome="denied"}', values: 0+900x30 }
      - { series: 'weir_degraded_checks_total{job="weir"}', values: 0+50x30 }
      - { series: 'weir_check_duration_seconds_bucket{job="weir",le="0.05"}', values: 0+900x30 }
      - { series: 'weir_check_duration_seconds_bucket{job="weir",le="0.1"}', values: 0+1000x30 }
      - { series: 'weir_check_duration_seconds_bucket{job="weir",le="+Inf"}', values: 0+1000x30 }
      - { series: 'weir_grpc_unanswered_calls_total{job="weir",reason="cancelled"}', values: 0+50x30 }
      - { series: 'weir_faults_total{job="weir"}', values: 0x25 1x5 }
      - { series: 'weir_policy_stale{job="weir"}', values: 1x30 }
      - { series: 'weir_kubernetes_watches_down{job="weir"}', values: 1x30 }
      - { series: 'weir_kubernetes_rejected_resources{job="weir"}', values: 1x30 }
      - { series: 'weir_xds_down{job="weir"}', values: 1x30 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="WeirChecksDegraded"}', value: 1 }
          - { labels: '{alertname="WeirSlow"}', value: 1 }
          - { labels: '{alertname="WeirSaturated"}', value: 1 }
          - { labels: '{alertname="WeirLosingCalls"}', value: 1 }
          - { labels: '{alertname="WeirFaults"}', value: 1 }
          - { labels: '{alertname="WeirPolicyStale"}', value: 1 }
          - { labels: '{alertname="WeirMostlyDenying"}', value: 1 }
          - { labels: '{alertname="WeirXdsDown"}', value: 1 }
          - { labels: '{alertname="WeirKubernetesWatchDown"}', value: 1 }
          - { labels: '{alertname="WeirRateLimitRejected"}', value: 1 }
