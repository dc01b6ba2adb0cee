apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "pir.labels" . | nindent 4 }}
  annotations: {{ toJson .Values.serviceAccountAnnotations }}
{{- if not .Values.keysSecret }}
{{- $old := (lookup "v1" "Secret" .Release.Namespace (include "pir.keys" .)).data | default dict }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "pir.keys" . }}
  labels: {{- include "pir.labels" . | nindent 4 }}
  # Without these keys the store cannot be read, so an uninstall leaves them.
  annotations: { helm.sh/resource-policy: keep }
# A tool that renders the chart again without looking them up then fails, and replaces nothing.
immutable: true
data:
  cluster: {{ $old.cluster | default (randBytes 32 | b64enc) }}
  identity: {{ $old.identity | default (randBytes 32 | b64enc) }}
{{- end }}
