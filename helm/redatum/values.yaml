# Required: the image that docker/Dockerfile makes, with its tag or digest.
image: ""
imagePullSecrets: []

# The spec of an Inversion, which gets the release's name. See `kubectl explain inversion.spec`. For example:
#   steps:
#     - {command: mdd, inputs: [greens.zarr], out: local.zarr, settings: {stabilise: true}}
#     - {command: plot, out: local.png}
#   workers: {replicas: 4, cpu: 15, memory: 100Gi}
inversion: {}

# A standing cluster for clients, such as {workers: {replicas: 4, cpu: 15, memory: 100Gi}}.
cluster: {}

storage:
  # A PersistentVolumeClaim that every node can write. It is mounted at /data, where relative paths begin.
  claim: ""
  # Azure Blob by workload identity: {account: NAME, clientId: ID}.
  azure: {}
  # A Secret whose keys become environment variables, such as AWS_ACCESS_KEY_ID.
  secret: ""

# A Secret of your own with token, ca.crt, tls.crt and tls.key. The certificate must be for the name "redatum".
existingSecret: ""

networkPolicy:
  enabled: true
  # Who may call the standing cluster, as NetworkPolicy peers.
  clients:
    - podSelector:
        matchLabels:
          redatum.dev/client: "true"

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile:
    type: RuntimeDefault

# A worker needs up to 15 s to hand its batch back.
terminationGracePeriodSeconds: 30

controller:
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 256Mi}
  nodeSelector: {}
  tolerations: []

scheduler:
  resources:
    requests: {cpu: 250m, memory: 256Mi}
    limits: {memory: 1Gi}
  nodeSelector: {}
  tolerations: []

# The pod that reads a step's input, submits its batches and holds the lock of its store.
master:
  resources:
    requests: {cpu: 500m, memory: 2Gi}
    limits: {memory: 4Gi}
  nodeSelector: {}
  tolerations: []

# Their number and size are in `inversion` or `cluster`.
worker:
  nodeSelector: {}
  tolerations: []
