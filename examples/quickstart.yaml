# yaml-language-server: $schema=../policy.schema.json
# The policy that `npm start` serves. Edit it while it runs.
version: 1
rules:
  - name: per-user
    by: user
    limit: 5/min
  - name: per-ip
    by: ip
    limit: { rate: 100/min, burst: 20 }
  - name: global
    limit: 10000/min
