# Envoy asks Weir through its rate-limit filter.
#
#   weir serve --policy policy.yaml
#   envoy -c deploy/envoy/rate-limit.yaml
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
                      # One descriptor holds the request's attributes. Any other key becomes a label.
                      rate_limits:
                        - actions:
                            - remote_address: {}
                            - request_headers: { header_name: ":method", descriptor_key: method }
                            # Without skip_if_absent, one missing header would skip the whole check.
                            - request_headers: { header_name: ":authority", descriptor_key: host, skip_if_absent: true }
                            - request_headers: { header_name: ":path", descriptor_key: path, skip_if_absent: true }
                            - request_headers: { header_name: x-user-id, descriptor_key: user, skip_if_absent: true }
                            # request_headers would send only the first line of a repeated key. This sends all, and Weir counts each.
                            - extension:
                                name: envoy.rate_limit_descriptors.expr
                                typed_config:
                                  "@type": type.googleapis.com/envoy.extensions.rate_limit_descriptors.expr.v3.Descriptor
                                  descriptor_key: api_key
                                  text: request.headers['x-api-key']
                                  skip_if_error: true
                            - request_headers: { header_name: x-tier, descriptor_key: tier, skip_if_absent: true }
                http_filters:
                  # Weir believes these headers, so a client must not be able to send them.
                  - name: envoy.filters.http.header_mutation
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
                      mutations:
                        request_mutations:
                          - remove: x-user-id
                          - remove: x-tier
                          # Many backends read x_user_id or x.api.key as x-user-id or x-api-key, and Weir does not.
                          # This drops every header with such a name. It needs Envoy 1.36.
                          - remove_on_match:
                              key_matcher:
                                safe_regex: { regex: ".*[^a-z0-9:-].*" }

                  # Your authentication filter goes here: it sets x-user-id and x-tier, and rejects unknown API keys.

                  # Weir's reply carries the X-RateLimit headers, so leave enable_x_ratelimit_headers off.
                  - name: envoy.filters.http.ratelimit
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ratelimit.v3.RateLimit
                      domain: weir
                      # The default is 20 ms. Within that, a slow moment of Redis's would make Weir decide without it.
                      timeout: 1s
                      # Requests pass when Weir cannot be reached.
                      failure_mode_deny: false
                      rate_limit_service:
                        transport_api_version: V3
                        grpc_service:
                          # --grpc-server grpc-js needs an authority that is a host name. The default is the cluster's name.
                          envoy_grpc: { cluster_name: weir, authority: weir }
                          # Only calls that Weir never took, such as one to a replica that has died. Nothing is counted twice.
                          retry_policy:
                            retry_on: refused-stream,connect-failure
                            num_retries: 2
                            # Envoy also takes max_interval as the timeout of each try, so it must be above the filter's.
                            retry_back_off: { base_interval: 0.005s, max_interval: 300s }

                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: weir
      connect_timeout: 1s
      # A call that a breaker stops lets its request pass unchecked, and the defaults are 1,024 calls and 3 retries.
      # One Weir process takes 30,000 calls at once, so this is room for over 30 of them.
      circuit_breakers:
        thresholds:
          - max_connections: 1000000
            max_pending_requests: 1000000
            max_requests: 1000000
            max_retries: 1000000
      # A stopping Weir is unready for --drain-delay before it closes. Envoy must notice within that time.
      health_checks:
        - grpc_health_check: { authority: weir }
          interval: 0.5s
          no_traffic_interval: 0.5s
          timeout: 2s
          unhealthy_threshold: 1
          healthy_threshold: 1
      # gRPC needs HTTP/2.
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            # Every release of Weir takes this many on one connection. Envoy opens another for more.
            http2_protocol_options: { max_concurrent_streams: 1024 }
      load_assignment:
        cluster_name: weir
        endpoints:
          # List any number of Weir processes that share one Redis.
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 8081 }

    - name: backend
      connect_timeout: 1s
      load_assignment:
        cluster_name: backend
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 9000 }
