apiVersion: v1
kind: ServiceAccount
metadata: {{- include "weir.metadata" . | nindent 2 }}
{{- if .Values.smi.enabled }}
{{- $kind := ternary "ClusterRole" "Role" (empty .Values.smi.namespace) }}
{{- /* These live outside the release's namespace, where a release of the same name could meet them. */}}
{{- $name := printf "%s:%s" .Release.Namespace (include "weir.name" .) }}
{{- $metadata := dict "name" $name "labels" (include "weir.labels" . | fromYaml) }}
{{- with .Values.smi.namespace }}{{ $_ := set $metadata "namespace" (toString .) }}{{ end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata: {{- toYaml $metadata | nindent 2 }}
rules:
  - { apiGroups: [specs.smi.nginx.com], resources: [ratelimits], verbs: [list, watch] }
  - { apiGroups: [specs.smi-spec.io], resources: [httproutegroups], verbs: [list, watch] }
  - { apiGroups: [""], resources: [pods, services], verbs: [list, watch] }
  - { apiGroups: [apps], resources: [replicasets], verbs: [list, watch] }
  - { apiGroups: [""], resources: [events], verbs: [create] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata: {{- toYaml $metadata | nindent 2 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ quote $name }} }
subjects:
  - { kind: ServiceAccount, name: {{ include "weir.name" . }}, namespace: {{ quote .Release.Namespace }} }
{{- end }}
