apiVersion: v2
name: weir
description: Exact, distributed rate limiting over Redis
type: application
version: 0.2.0
appVersion: "0.2.0"
kubeVersion: ">=1.25.0-0"
