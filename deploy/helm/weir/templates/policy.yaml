{{- if not .Values.policyConfigMap }}
{{- if not (kindIs "string" .Values.policy) }}
{{- fail "policy must be text: write `policy: |`, or use --set-file policy=FILE" }}
{{- end -}}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "weir.metadata" . | nindent 2 }}
data: {{- dict "policy.yaml" .Values.policy | toYaml | nindent 2 }}
{{- end }}
