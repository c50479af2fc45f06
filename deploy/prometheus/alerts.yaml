# The first two alerts expect the scrape job to be named "weir". `promtool test rules alerts.test.yaml` tests these.
groups:
  - name: weir
    rules:
      - alert: WeirDown
        expr: absent(up{job="weir"} == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No replica answers, so gateways that fail open limit nothing.

      - alert: WeirReplicaDown
        expr: up{job="weir"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: WeirRedisDown
        expr: max by (namespace, job) (weir_redis_nodes_down) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Redis is out of use, so each rule follows its onStoreFailure.

      # Catches a Redis that is slow now and then, and never stays down for a minute.
      - alert: WeirChecksDegraded
        expr: |
          sum by (namespace, job) (rate(weir_degraded_checks_total[5m]))
            / sum by (namespace, job) (rate(weir_checks_total[5m])) > 0.01
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of checks are decided without Redis."

      - alert: WeirSlow
        expr: histogram_quantile(0.99, sum by (namespace, job, le) (rate(weir_check_duration_seconds_bucket[5m]))) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One check in a hundred takes over 50 ms.

      # The event loop is one thread, so the ceiling is a core for each process. With --workers, multiply it.
      - alert: WeirSaturated
        expr: rate(process_cpu_seconds_total[5m]) > 0.9 and on (job, instance) weir_policy_rules
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is using a whole core. Add replicas."

      - alert: WeirLosingCalls
        expr: |
          sum by (namespace, job) (rate(weir_grpc_unanswered_calls_total[5m]))
            > 0.01 * sum by (namespace, job) (rate(weir_checks_total[5m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of gRPC calls get no decision, so gateways that fail open let their requests pass.

      - alert: WeirFaults
        expr: sum by (namespace, job) (increase(weir_faults_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Calls failed through Weir's own fault. Its log has the cause.

      - alert: WeirPolicyStale
        expr: max by (namespace, job) (weir_policy_stale) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The policy files, or an xDS configuration, were refused. The old policy is in force, but not on a new replica.

      - alert: WeirMostlyDenying
        expr: |
          sum by (namespace, job) (rate(weir_checks_total{outcome="denied"}[5m]))
            / (sum by (namespace, job) (rate(weir_checks_total[5m])) > 1) > 0.5
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "{{ $value | humanizePercentage }} of checks are denied: a flood, or a limit that is too low."

      - alert: WeirXdsDown
        expr: max by (namespace, job) (weir_xds_down) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Weir gets no configuration from its xDS server. It misses changes, and a new replica limits nothing.

      - alert: WeirKubernetesWatchDown
        expr: max by (namespace, job) (weir_kubernetes_watches_down) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Weir cannot follow the API server, so it misses changes to RateLimit resources.

      - alert: WeirRateLimitRejected
        expr: max by (namespace, job) (weir_kubernetes_rejected_resources) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A RateLimit is not enforced. Its NotEnforced Event says why.
