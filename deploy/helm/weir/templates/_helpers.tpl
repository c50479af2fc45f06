{{/* Short enough for the longest suffix. */}}
{{- define "weir.name" -}}
{{ ternary .Release.Name (print .Release.Name "-weir") (contains "weir" .Release.Name) | trunc 53 | trimSuffix "-" }}
{{- end }}

{{- define "weir.selector" -}}
app.kubernetes.io/name: weir
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "weir.labels" -}}
{{ include "weir.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- define "weir.metadata" -}}
name: {{ include "weir.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels: {{- include "weir.labels" . | nindent 2 }}
{{- end }}

{{/* Empty unless there can be more than one replica. */}}
{{- define "weir.several" -}}
{{ if gt (int (ternary .Values.autoscaling.maxReplicas .Values.replicas .Values.autoscaling.enabled)) 1 }}true{{ end }}
{{- end }}

{{- define "weir.refusals" -}}
{{- if and (include "weir.several" .) (not .Values.redis.secretName) }}
{{- fail "more than one replica needs redis.secretName: with counters in memory, each would grant the whole limit" }}
{{- end }}
{{- if and .Values.redis.tls.secretName (not .Values.redis.secretName) }}
{{- fail "redis.tls.secretName needs redis.secretName" }}
{{- end }}
{{- if and .Values.redis.tls.clientCertificate (not .Values.redis.tls.secretName) }}
{{- fail "redis.tls.clientCertificate needs redis.tls.secretName" }}
{{- end }}
{{- if and .Values.tls.verifyClients (not .Values.tls.secretName) }}
{{- fail "tls.verifyClients needs tls.secretName" }}
{{- end }}
{{- if and .Values.smi.namespace (not .Values.smi.enabled) }}
{{- fail "smi.namespace needs smi.enabled" }}
{{- end }}
{{- /* Helm ignores unknown values, so a token written in place would leave Weir open in silence. */}}
{{- range $name := list "redis" "apiToken" "adminToken" "tls" }}
{{- range $key, $_ := omit (get $.Values $name) "secretName" "key" "tls" "verifyClients" }}
{{- fail (printf "%s.%s is not a value of this chart: put secrets in a Secret, and set %s.secretName" $name $key $name) }}
{{- end }}
{{- end }}
{{- end }}
