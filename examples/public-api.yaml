# yaml-language-server: $schema=../policy.schema.json
# A public API with plans. The gateway has checked the key, and sets X-Plan.
version: 1
identity:
  apiKeyHeader: authorization
  tierHeader: x-plan
exempt:
  - path: /health
rules:
  # Bounds callers without a key, and those who try many.
  - name: per-ip
    by: ip
    limit: { rate: 3000/min, burst: 200 }
    tiers: { anonymous: 30/min }
    localBurst: 500/s
  - name: plan-rate
    by: apiKey
    limit: 60/min
    tiers: { pro: [50/s, 1000/min], enterprise: unlimited }
  - name: plan-quota
    by: apiKey
    limit: { algorithm: fixed-window, rate: 10000/month }
    tiers: { pro: { algorithm: fixed-window, rate: 5000000/month }, enterprise: unlimited }
    message: This month's quota is used up
  - name: exports
    match: { method: POST, path: /v1/exports/* }
    by: apiKey
    limit: 10/hour
