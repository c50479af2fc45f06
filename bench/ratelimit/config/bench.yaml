# The benchmark's three limits, in envoyproxy/ratelimit's format. Each call carries all three descriptors.
domain: bench
descriptors:
  - key: user
    rate_limit: { unit: minute, requests_per_unit: 100000000 }
  - key: remote_address
    rate_limit: { unit: minute, requests_per_unit: 100000000 }
  - key: api_key
    rate_limit: { unit: minute, requests_per_unit: 100000000 }
