{{- if and .Values.disruptionBudget.enabled (include "weir.several" .) -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "weir.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ .Values.disruptionBudget.maxUnavailable }}
  selector:
    matchLabels: {{- include "weir.selector" . | nindent 6 }}
{{- end }}
