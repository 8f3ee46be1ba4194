# The chart's values for one survey. Settings are the flags of each command.
inversion:
  steps:
    - command: prepare
      inputs: [az://survey/traces.npy]
      out: az://survey/kernel.zarr
      settings:
        dt: 0.004
        sources: az://survey/stations.csv
        receivers: az://survey/stations.csv
        fmax: 60
    - command: marchenko
      out: az://survey/greens.zarr
      settings:
        grid: "-200:200:20,-200:200:20,650"
        velocity: 2400
        wavelet: ricker:20
    - command: mdd
      out: az://survey/local.zarr
      settings:
        stabilise: true
  # One to a node of 16 cores and 128 GiB, of which the node keeps some for itself.
  workers: {replicas: 4, cpu: 15, memory: 110Gi}
