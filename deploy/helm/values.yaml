# The ID that `pir init` printed.
owner: ""

# An image built from deploy/Dockerfile.
image:
  repository: ""
  # The default is the chart's appVersion.
  tag: ""
  pullSecrets: []

store:
  # s3://BUCKET/PREFIX, gs://BUCKET/PREFIX or az://CONTAINER/PREFIX.
  url: ""
  # A secret whose keys become environment variables, such as AWS_ACCESS_KEY_ID.
  credentialsSecret: ""
  # Settings that are no secret, such as AWS_REGION.
  env: {}

# A secret with the keys `cluster` and `identity`. Without one the chart makes it, and never deletes it.
keysSecret: ""

# For a cloud's workload identity, in place of a credentials secret.
serviceAccountAnnotations: {}
# More labels for every pod. Azure's workload identity needs `azure.workload.identity/use: "true"`.
podLabels: {}

# Whether pods' first addresses are IPv6.
ipv6: false

gateway:
  # The name by which owners and readers reach the service.
  publicHost: ""
  # The wss:// address of a TLS proxy in front of the TCP port.
  webUrl: ""
  maxStored: 4TiB
  # More flags, such as --max-strangers=4096.
  extraArgs: []
  resources:
    requests: { cpu: 500m, memory: 1Gi }
    limits: { cpu: "2", memory: 2Gi }

workers:
  replicas: 4
  # What each may hold of the shares. It is given half a GiB and a sixteenth more than this.
  memoryGiB: 2
  cpu: 2
  nodeSelector: {}
  tolerations: []

service:
  type: LoadBalancer
  port: 4433
  annotations: {}
  # Two services, for a cloud whose load balancer cannot take UDP and TCP together.
  # Their annotations must then give both the same address.
  split: false

metrics:
  # The namespace from which the network policy lets Prometheus in.
  namespace: monitoring

networkPolicy:
  enabled: true
  # The TCP ports on which the store, and any source of credentials, is reached.
  # With a gs:// store and no credentials secret, GKE's metadata server is let through as well.
  storePorts: [443]
