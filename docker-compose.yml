# See docs/operations.md. Only the API is published: the S3 and Dask services trust this file's network.
name: covarisk

x-settings: &settings
  COVARISK_DATABASE_URL: postgresql://covarisk@postgres/covarisk
  PGPASSWORD: &password ${POSTGRES_PASSWORD:?choose a password, and put POSTGRES_PASSWORD in .env}
  # These pass through from .env when they are set.
  COVARISK_ARTIFACT_URL:
  COVARISK_DASK_ADDRESS:
  COVARISK_THREADS:
  COVARISK_SCHEDULE:
  COVARISK_SCHEDULE_ZONE:
  COVARISK_CLOSE_FOLDER:
  COVARISK_CLOSE_SCHEDULE:
  COVARISK_CLOSE_DUE:
  COVARISK_CLOSE_BUDGET_SECONDS:
  COVARISK_LEASE_SECONDS:
  COVARISK_MAX_ATTEMPTS:
  COVARISK_STORAGE_PATIENCE_SECONDS:
  COVARISK_STOP_GRACE_SECONDS:
  COVARISK_TRAINING_NICENESS:
  COVARISK_TRAINING_MEMORY_BYTES:
  COVARISK_CACHE_BYTES:
  COVARISK_MAX_BODY_BYTES:
  COVARISK_MAX_QUEUED_JOBS:
  COVARISK_MAX_CONCURRENT_ANSWERS:
  AWS_ENDPOINT_URL:
  AWS_REGION:
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:

x-api-build: &api-build
  context: .
  target: api

x-worker-build: &worker-build
  context: .
  target: worker
  args: [PIP_EXTRA_INDEX_URL]

x-covarisk: &covarisk
  environment: *settings
  volumes: ["data:/data"]
  init: true
  restart: unless-stopped
  depends_on:
    migrate: {condition: service_completed_successfully}

services:
  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: covarisk
      POSTGRES_PASSWORD: *password
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=covarisk]
      interval: 2s
      retries: 30
    restart: unless-stopped

  migrate:
    <<: *covarisk
    build: *api-build
    command: [migrate]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: *covarisk
    build: *api-build
    ports: ["${API_ADDRESS:-127.0.0.1:8000}:8000"]

  worker:
    <<: *covarisk
    build: *worker-build
    deploy:
      replicas: ${WORKERS:-2}

  s3:
    profiles: [s3]
    image: chrislusf/seaweedfs:4.18
    environment: [AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY]
    # With no keys SeaweedFS would let anyone in, so the shell insists on them.
    entrypoint: [sh, -c]
    command:
      - >-
        : "$${AWS_ACCESS_KEY_ID:?}" "$${AWS_SECRET_ACCESS_KEY:?}" &&
        exec weed server -s3 -dir=/data -ip=s3 -master.telemetry=false
        -master.volumeSizeLimitMB=1024 -volume.max=100
    volumes: ["s3:/data"]
    restart: unless-stopped

  s3-bucket:
    profiles: [s3]
    image: chrislusf/seaweedfs:4.18
    entrypoint: [sh, -c]
    # SeaweedFS makes a folder only of a POST with no Content-Type. If that fails, the bucket may exist already.
    command:
      - >-
        wget -qO- --header 'Content-Type:' --post-data '' http://s3:8888/buckets/covarisk/ ||
        wget -qO- http://s3:8888/buckets/covarisk/
    restart: on-failure
    depends_on: [s3]

  dask-scheduler:
    profiles: [dask]
    build: *worker-build
    entrypoint: [dask, scheduler, --host, dask-scheduler, --no-dashboard]
    restart: unless-stopped

  dask-worker:
    profiles: [dask]
    build: *worker-build
    entrypoint: [dask, worker, "tcp://dask-scheduler:8786", --no-dashboard]
    init: true
    deploy:
      replicas: ${DASK_WORKERS:-2}
    restart: unless-stopped
    depends_on: [dask-scheduler]

volumes:
  data:
  postgres:
  s3:
