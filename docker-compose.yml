# A demo: Envoy in front of a backend, limited by two Weir replicas that share one Redis. See docs/deployment.md.
#
#   docker compose up --build --wait
#   for i in 1 2 3 4 5 6; do curl -s -o /dev/null -w '%{http_code}\n' http://127.0.0.1:10000/; done
name: weir

x-weir: &weir
  build: .
  environment:
    WEIR_POLICY: /etc/weir
    WEIR_REDIS: redis://redis:6379
    # The default is for this demo only.
    WEIR_ADMIN_TOKEN: ${WEIR_ADMIN_TOKEN:-demo}
  # The directory, because a mounted file misses an editor's save by rename.
  volumes: ["./deploy/compose/policy:/etc/weir:ro"]
  read_only: true
  cap_drop: [ALL]
  # The drain delay, and up to 20 s for what is under way.
  stop_grace_period: 25s
  healthcheck:
    test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8080/readyz"]
    interval: 2s
    start_period: 20s
  depends_on:
    redis: { condition: service_healthy }

services:
  weir-1:
    <<: *weir
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:6070:6070"]

  weir-2: *weir

  redis:
    image: redis:7.4.2-alpine
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s

  envoy:
    image: envoyproxy/envoy:v1.40.2
    volumes: ["./deploy/compose/envoy.yaml:/etc/envoy/envoy.yaml:ro"]
    ports: ["127.0.0.1:10000:10000"]
    depends_on:
      backend: { condition: service_started }
      weir-1: { condition: service_healthy }
      weir-2: { condition: service_healthy }

  backend:
    image: traefik/whoami:v1.11.0
    command: [--port, "9000"]

  prometheus:
    image: prom/prometheus:v3.5.0
    command: [--config.file=/deploy/compose/prometheus.yaml, --storage.tsdb.path=/prometheus]
    volumes:
      - ./deploy/compose/prometheus.yaml:/deploy/compose/prometheus.yaml:ro
      - ./deploy/prometheus:/deploy/prometheus:ro
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      # Anyone may look, and nobody can log in.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /dashboards/weir.json
    volumes:
      - ./deploy/compose/grafana/datasource.yaml:/etc/grafana/provisioning/datasources/weir.yaml:ro
      - ./deploy/compose/grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/weir.yaml:ro
      - ./deploy/grafana:/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]

  # Only for `npm run bench:k6`.
  k6:
    image: grafana/k6:1.3.0
    profiles: [bench]
    volumes: ["./bench/k6:/bench/k6:ro", "./proto:/proto:ro"]
    depends_on:
      weir-1: { condition: service_healthy }
      weir-2: { condition: service_healthy }

volumes:
  redis:
