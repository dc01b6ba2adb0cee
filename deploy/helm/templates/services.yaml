{{- $services := ternary (dict "-udp" (list "UDP") "-tcp" (list "TCP")) (dict "" (list "UDP" "TCP")) .Values.service.split }}
{{- range $suffix, $protocols := $services }}
apiVersion: v1
kind: Service
metadata:
  name: {{ $.Release.Name }}{{ $suffix }}
  labels: {{- include "pir.labels" $ | nindent 4 }}
  annotations: {{ toJson $.Values.service.annotations }}
spec:
  type: {{ $.Values.service.type }}
  {{- if ne $.Values.service.type "ClusterIP" }}
  # The limits on strangers go by their own addresses.
  externalTrafficPolicy: Local
  {{- end }}
  selector: {{- include "pir.labels" $ | nindent 4 }}
    app.kubernetes.io/component: gateway
  ports:
    {{- range $protocols }}
    - { name: {{ lower . }}, protocol: {{ . }}, port: {{ $.Values.service.port }} }
    {{- end }}
---
{{- end }}
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-workers
  labels: {{- include "pir.labels" . | nindent 4 }}
spec:
  clusterIP: None
  # A worker gets warm only once the gateway has found it.
  publishNotReadyAddresses: true
  selector: {{- include "pir.labels" . | nindent 4 }}
    app.kubernetes.io/component: worker
  ports:
    - { name: orders, protocol: UDP, port: 4434 }
