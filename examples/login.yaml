# yaml-language-server: $schema=../policy.schema.json
# Login protection. The application checks each attempt, with the account's name as the label "account", and refunds
# the attempt (POST /v1/adjust, delta -1) when the password was right.
version: 1
rules:
  - name: login-per-ip
    match: &login { method: POST, path: /login }
    by: ip
    limit: [5/min, 50/day]
    penalty: 5min
    message: Too many login attempts
  # No penalty here, or anyone could keep a victim locked out for longer.
  - name: login-per-account
    match: *login
    by: label.account
    limit: 20/hour
  # Many honest people share a fingerprint, so watch this one before you enforce it.
  - name: login-botnet
    match: *login
    by: fingerprint
    limit: 600/min
    shadow: true
