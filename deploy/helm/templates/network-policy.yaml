{{- if .Values.networkPolicy.enabled }}
{{- range $role := list "gateway" "worker" }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $.Release.Name }}-{{ $role }}
  labels: {{- include "pir.labels" $ | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "pir.labels" $ | nindent 6 }}
      app.kubernetes.io/component: {{ $role }}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: {{ $.Values.metrics.namespace | quote }} }
      ports: [{ protocol: TCP, port: 9433 }]
    {{- if eq $role "gateway" }}
    - ports:
        - { protocol: UDP, port: {{ $.Values.service.port }} }
        - { protocol: TCP, port: {{ $.Values.service.port }} }
    {{- else }}
    - from:
        - podSelector:
            matchLabels: {{- include "pir.labels" $ | nindent 14 }}
              app.kubernetes.io/component: gateway
      ports: [{ protocol: UDP, port: 4434 }]
    {{- end }}
  egress:
    - ports:
        - { protocol: UDP, port: 53 }
        - { protocol: TCP, port: 53 }
        {{- range $.Values.networkPolicy.storePorts }}
        - { protocol: TCP, port: {{ . }} }
        {{- end }}
    {{- if and (hasPrefix "gs://" $.Values.store.url) (not $.Values.store.credentialsSecret) }}
    # GKE's metadata server, with Dataplane V2 and without.
    - to: [{ ipBlock: { cidr: 169.254.169.254/32 } }]
      ports: [{ protocol: TCP, port: 80 }, { protocol: TCP, port: 8080 }]
    - to: [{ ipBlock: { cidr: 169.254.169.252/32 } }]
      ports: [{ protocol: TCP, port: 987 }, { protocol: TCP, port: 988 }]
    {{- end }}
    {{- if eq $role "gateway" }}
    - to:
        - podSelector:
            matchLabels: {{- include "pir.labels" $ | nindent 14 }}
              app.kubernetes.io/component: worker
      ports: [{ protocol: UDP, port: 4434 }]
    {{- end }}
{{- end }}
{{- end }}
