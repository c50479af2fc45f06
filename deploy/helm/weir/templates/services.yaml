apiVersion: v1
kind: Service
metadata: {{- include "weir.metadata" . | nindent 2 }}
spec:
  {{- if .Values.service.headless }}
  clusterIP: None
  {{- end }}
  selector: {{- include "weir.selector" . | nindent 4 }}
  ports:
    {{- /* A mesh takes the protocol from the port's name, unless it is told. */}}
    - { name: http, port: 8080, targetPort: http{{ if .Values.tls.secretName }}, appProtocol: https{{ end }} }
    - { name: grpc, port: 8081, targetPort: grpc{{ if .Values.tls.secretName }}, appProtocol: tls{{ end }} }
    {{- if .Values.fastGrpc }}
    - { name: grpc-fast, port: 8082, targetPort: grpc-fast{{ if .Values.tls.secretName }}, appProtocol: tls{{ end }} }
    {{- end }}
---
# Apart, so that exposing the checks does not expose this. Not "-admin", whose service link is WEIR_ADMIN_PORT.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "weir.name" . }}-dashboard
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "weir.labels" . | nindent 4 }}
spec:
  selector: {{- include "weir.selector" . | nindent 4 }}
  ports:
    - { name: admin, port: 6070, targetPort: admin }
