# yaml-language-server: $schema=../policy.schema.json
# A token budget for a model gateway, where the cost is known only afterwards.
#
#   before  POST /v1/check/batch  {"checks": [{"apiKey": K, "cost": 0, "labels": {"unit": "tokens"}}, {"apiKey": K}]}
#   after   POST /v1/adjust       {"apiKey": K, "delta": TOKENS, "labels": {"unit": "tokens"}}
#           POST /v1/report       {"ticket": TICKET}, even if the first check was denied
version: 1
rules:
  # A long answer may overdraw; the next request then waits until the debt is paid.
  - name: tokens
    match: { labels: { unit: tokens } }
    by: apiKey
    limit:
      - { algorithm: token-bucket, rate: 40000/min }
      - { algorithm: fixed-window, rate: 2000000/day }
  - name: requests
    match: { missing: label.unit }
    by: apiKey
    limit: [120/min, { concurrent: 4, timeout: 5min }]
