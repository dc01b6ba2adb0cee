apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}-gateway
  labels: {{- include "pir.labels" . | nindent 4 }}
spec:
  # A second gateway takes the store over from the first, so there is only ever one.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: {{- include "pir.labels" . | nindent 6 }}
      app.kubernetes.io/component: gateway
  template:
    metadata:
      labels: {{- include "pir.podLabels" . | nindent 8 }}
        app.kubernetes.io/component: gateway
      annotations: {{- include "pir.scrape" . | nindent 8 }}
    spec:
      {{- include "pir.pod" . | nindent 6 }}
      containers:
        - name: gateway
          {{- include "pir.container" . | nindent 10 }}
          args:
            - --owner={{ required "set owner to the ID that `pir init` printed" .Values.owner }}
            - --listen={{ include "pir.ip" . }}:{{ .Values.service.port }}
            - --public-host={{ required "set gateway.publicHost to the name that the service will have" .Values.gateway.publicHost }}
            - --tcp
            - --identity-key=/run/pir/identity
            - --workers={{ .Release.Name }}-workers.{{ .Release.Namespace }}.svc:4434
            - --max-stored={{ .Values.gateway.maxStored }}
            {{- with .Values.gateway.webUrl }}
            - --web-url={{ . }}
            {{- end }}
            {{- range .Values.gateway.extraArgs }}
            - {{ . | quote }}
            {{- end }}
          ports:
            - { name: quic, protocol: UDP, containerPort: {{ .Values.service.port }} }
            - { name: tunnel, protocol: TCP, containerPort: {{ .Values.service.port }} }
            - { name: metrics, protocol: TCP, containerPort: 9433 }
          resources: {{ toJson .Values.gateway.resources }}
      volumes:
        - { name: folder, emptyDir: { sizeLimit: 1Mi } }
        - name: keys
          secret:
            secretName: {{ include "pir.keys" . }}
            defaultMode: 0440
            items: [{ key: cluster, path: cluster }, { key: identity, path: identity }]
