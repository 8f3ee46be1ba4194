# A cluster on one machine; docs/kubernetes.md has the commands.
# All containers share the scheduler's loopback, so no port is open and no TLS is needed.
name: redatum

x-container: &container
  image: redatum
  pull_policy: never
  user: ${REDATUM_USER:-65532:65532}
  environment:
    REDATUM_TOKEN: ${REDATUM_TOKEN:?set it to any secret}
  volumes:
    - {type: bind, source: "${REDATUM_DATA:?set it to the absolute path of your data}", target: /data}
  cap_drop: [ALL]
  init: true

services:
  scheduler:
    <<: *container
    build: {context: .., dockerfile: docker/Dockerfile}
    command: [scheduler]

  worker:
    <<: *container
    command: [worker, "--scheduler=127.0.0.1:7461", "--memory=${WORKER_MEMORY:-4GiB}", "--threads=${WORKER_THREADS:-2}"]
    network_mode: service:scheduler
    depends_on:
      scheduler: {condition: service_started, restart: true}
    scale: 2
    restart: on-failure
    stop_grace_period: 20s

  # For `docker compose run`.
  client:
    <<: *container
    command: [status]
    network_mode: service:scheduler
    profiles: [client]
