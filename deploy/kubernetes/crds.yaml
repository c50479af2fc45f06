# The two SMI kinds, for a cluster that has no mesh to install them. Where they exist already, leave them as they are.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: ratelimits.specs.smi.nginx.com
spec:
  group: specs.smi.nginx.com
  scope: Namespaced
  names: { kind: RateLimit, plural: ratelimits, singular: ratelimit, shortNames: [rl] }
  versions:
    - name: v1alpha2
      served: true
      storage: true
      additionalPrinterColumns:
        - { name: Destination, type: string, jsonPath: .spec.destination.name }
        - { name: Rate, type: string, jsonPath: .spec.rate }
        - { name: Age, type: date, jsonPath: .metadata.creationTimestamp }
      # One schema serves both versions, so that an edit through the older one cannot drop the rules.
      schema: &rateLimit
        openAPIV3Schema:
          type: object
          required: [spec]
          properties:
            spec:
              type: object
              required: [destination, rate]
              properties:
                name: { type: string, description: Not used by Weir. }
                destination: &workload
                  type: object
                  required: [kind, name]
                  properties:
                    kind: { type: string, description: "Pod, Deployment, DaemonSet, StatefulSet or Service." }
                    name: { type: string, minLength: 1 }
                    namespace: { type: string, description: "By default, the RateLimit's own." }
                sources:
                  description: The callers, who divide the rate evenly. With none, all unlisted callers share it.
                  type: array
                  items: *workload
                rate: { type: string, pattern: "^0*[1-9][0-9]*r/[sm]$" }
                burst: { type: integer, minimum: 0, description: How many requests may exceed the rate. }
                delay:
                  x-kubernetes-int-or-string: true
                  description: How many of the burst pass without waiting, or nodelay for all.
                rules:
                  description: Limits only the requests that one of these routes matches.
                  type: array
                  items:
                    type: object
                    required: [kind, name]
                    properties:
                      kind: { type: string, enum: [HTTPRouteGroup] }
                      name: { type: string, minLength: 1 }
                      matches: { type: array, items: { type: string } }
    - { name: v1alpha1, served: true, storage: false, schema: *rateLimit }
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: httproutegroups.specs.smi-spec.io
spec:
  group: specs.smi-spec.io
  scope: Namespaced
  names: { kind: HTTPRouteGroup, plural: httproutegroups, singular: httproutegroup, shortNames: [htr] }
  versions:
    - name: v1alpha4
      served: true
      storage: true
      schema: &routeGroup
        openAPIV3Schema:
          type: object
          required: [spec]
          properties:
            spec:
              type: object
              required: [matches]
              properties:
                matches:
                  type: array
                  items:
                    type: object
                    properties:
                      name: { type: string }
                      pathRegex: { type: string, description: Anchored at the start only. }
                      methods: { type: array, items: { type: string } }
                      headers:
                        x-kubernetes-preserve-unknown-fields: true
                        description: A map from a header's name to a regular expression, or a list of such maps.
    - { name: v1alpha3, served: true, storage: false, schema: *routeGroup }
