# Envoy asks Weir through ext_authz over HTTP.
#
#   weir serve --policy policy.yaml
#   envoy -c deploy/envoy/ext-authz-http.yaml
#
# Clients call 127.0.0.1:10000, and allowed requests go to the backend at 127.0.0.1:9000.
static_resources:
  listeners:
    - name: ingress
      address:
        socket_address: { address: 127.0.0.1, port_value: 10000 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: ingress
                # The client is the connection's peer, whatever its X-Forwarded-For says.
                # Behind load balancers, set xff_num_trusted_hops to their number.
                use_remote_address: true
                route_config:
                  virtual_hosts:
                    - name: backend
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          route: { cluster: backend }
                http_filters:
                  # Weir believes these headers, so a client must not be able to send them.
                  - name: envoy.filters.http.header_mutation
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
                      mutations:
                        request_mutations:
                          - remove: x-user-id
                          - remove: x-tier

                  # Your authentication filter goes here: it sets x-user-id and x-tier, and rejects unknown API keys.

                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      # Requests pass when Weir cannot be reached. The default is a 403.
                      failure_mode_allow: true
                      # Weir sees these, and Host and Authorization. Add any other header that a rule uses.
                      allowed_headers:
                        patterns:
                          - exact: x-user-id
                          - exact: x-api-key
                          - exact: x-tier
                      http_service:
                        server_uri:
                          uri: http://weir
                          cluster: weir
                          # Above Weir's 100 ms Redis deadline, so that its fallback can answer.
                          timeout: 1s
                        path_prefix: /v1/ext-authz
                        authorization_request:
                          # Weir believes this only from the policy's identity.trustedProxies (by default, loopback).
                          headers_to_add:
                            - { key: x-forwarded-for, value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%" }
                        authorization_response:
                          # A denial's headers all reach the client; an allow's only if listed.
                          allowed_client_headers_on_success:
                            patterns:
                              - prefix: x-ratelimit-
                              - prefix: ratelimit

                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: weir
      connect_timeout: 1s
      # A stopping Weir is unready for --drain-delay before it closes. Envoy must notice within that time.
      health_checks:
        - http_health_check: { path: /readyz }
          interval: 0.5s
          no_traffic_interval: 0.5s
          timeout: 2s
          unhealthy_threshold: 1
          healthy_threshold: 1
      load_assignment:
        cluster_name: weir
        endpoints:
          # List any number of Weir processes that share one Redis.
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 8080 }

    - name: backend
      connect_timeout: 1s
      load_assignment:
        cluster_name: backend
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 9000 }
