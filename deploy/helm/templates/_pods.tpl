{{/* What the gateway's pods and the workers' have in common. */}}

{{- define "pir.labels" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* They are in no selector, which could not be changed later. */}}
{{- define "pir.podLabels" -}}
{{ include "pir.labels" . }}
{{- range $name, $value := .Values.podLabels }}
{{ $name | quote }}: {{ $value | quote }}
{{- end }}
{{- end }}

{{- define "pir.keys" -}}
{{ .Values.keysSecret | default (printf "%s-keys" .Release.Name) }}
{{- end }}

{{- define "pir.ip" -}}
{{ if .Values.ipv6 }}[$(POD_IP)]{{ else }}$(POD_IP){{ end }}
{{- end }}

{{- define "pir.scrape" -}}
prometheus.io/scrape: "true"
prometheus.io/port: "9433"
{{- end }}

{{- define "pir.pod" -}}
serviceAccountName: {{ .Release.Name }}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile: { type: RuntimeDefault }
{{- with .Values.image.pullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- end }}

{{- define "pir.container" -}}
image: "{{ required "set image.repository to an image built from deploy/Dockerfile" .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
command: [pir-server]
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
env:
  - name: POD_IP
    valueFrom: { fieldRef: { fieldPath: status.podIP } }
  - { name: PIR_SERVER_DIR, value: /var/lib/pir }
  - { name: PIR_SERVER_METRICS, value: "{{ include "pir.ip" . }}:9433" }
  - { name: PIR_SERVER_CLUSTER_KEY, value: /run/pir/cluster }
  - { name: PIR_SERVER_STORE, value: {{ required "set store.url" .Values.store.url | quote }} }
  {{- range $name, $value := .Values.store.env }}
  - { name: {{ $name | quote }}, value: {{ $value | quote }} }
  {{- end }}
{{- with .Values.store.credentialsSecret }}
envFrom:
  - secretRef: { name: {{ . | quote }} }
{{- end }}
volumeMounts:
  - { name: folder, mountPath: /var/lib/pir }
  - { name: keys, mountPath: /run/pir, readOnly: true }
readinessProbe:
  httpGet: { path: /ready, port: metrics }
  periodSeconds: 3
livenessProbe:
  httpGet: { path: /metrics, port: metrics }
  initialDelaySeconds: 30
  timeoutSeconds: 5
  failureThreshold: 6
{{- end }}
