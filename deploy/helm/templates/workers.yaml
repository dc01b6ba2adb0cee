{{- $memory := printf "%dMi" (add (mul .Values.workers.memoryGiB 1088) 512) -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}-workers
  labels: {{- include "pir.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.workers.replicas }}
  # An old worker stops only once a new one is warm.
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: {{- include "pir.labels" . | nindent 6 }}
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels: {{- include "pir.podLabels" . | nindent 8 }}
        app.kubernetes.io/component: worker
      annotations: {{- include "pir.scrape" . | nindent 8 }}
    spec:
      {{- include "pir.pod" . | nindent 6 }}
      # It serves for up to 25 seconds more, while the others fetch its parts.
      terminationGracePeriodSeconds: 35
      nodeSelector: {{ toJson .Values.workers.nodeSelector }}
      tolerations: {{ toJson .Values.workers.tolerations }}
      containers:
        - name: worker
          {{- include "pir.container" . | nindent 10 }}
          args:
            - worker
            - --listen={{ include "pir.ip" . }}:4434
            - --threads={{ .Values.workers.cpu }}
            - --max-memory={{ .Values.workers.memoryGiB }}GiB
          ports:
            - { name: orders, protocol: UDP, containerPort: 4434 }
            - { name: metrics, protocol: TCP, containerPort: 9433 }
          resources:
            requests: { cpu: "{{ .Values.workers.cpu }}", memory: {{ $memory }} }
            limits: { cpu: "{{ .Values.workers.cpu }}", memory: {{ $memory }} }
      volumes:
        - { name: folder, emptyDir: { sizeLimit: 1Mi } }
        # A worker never has the seat's identity.
        - name: keys
          secret:
            secretName: {{ include "pir.keys" . }}
            defaultMode: 0440
            items: [{ key: cluster, path: cluster }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ .Release.Name }}-workers
  labels: {{- include "pir.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "pir.labels" . | nindent 6 }}
      app.kubernetes.io/component: worker
