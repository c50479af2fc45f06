# yaml-language-server: $schema=../../../policy.schema.json
# The Compose demo's policy. Edit it while the stack runs.
version: 1
rules:
  # Nothing in the demo verifies X-Api-Key, so each new key is a fresh allowance, up to the rule below.
  - name: per-client
    by: { firstOf: [apiKey, ip] }
    limit: 5/min
  - name: per-ip
    by: ip
    limit: 100/min
  # Shows in the dashboards, and denies nothing.
  - name: stricter-trial
    by: ip
    limit: 3/min
    shadow: true
  # For REST and gRPC callers, such as bench/k6.
  - name: per-user
    by: user
    limit: 500/s
