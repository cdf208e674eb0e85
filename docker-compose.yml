# Set SALTUS_API_KEYS and REDIS_PASSWORD (letters and digits), then: docker compose up --scale worker=3

x-role: &role
  build: .
  init: true
  restart: unless-stopped
  environment: &environment
    SALTUS_REDIS_URL: redis://:${REDIS_PASSWORD:?set it}@redis:6379/0
    SALTUS_WORKERS: ${SALTUS_WORKERS:-2}
  volumes: [kernels:/kernels]
  healthcheck:
    test: [CMD, saltus, check, --redis]
  depends_on:
    redis: {condition: service_healthy}

services:
  redis:
    image: valkey/valkey:9
    restart: unless-stopped
    command: [valkey-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction, --requirepass, "${REDIS_PASSWORD:?set it}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it}
    volumes: [redis:/data]
    healthcheck:
      test: [CMD-SHELL, valkey-cli ping | grep -q PONG]
      interval: 5s

  api:
    <<: *role
    command: [api]
    environment:
      <<: *environment
      SALTUS_API_KEYS: ${SALTUS_API_KEYS:?set it}
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, saltus, check]

  worker:
    <<: *role
    command: [worker]

  desk:
    <<: *role
    command: [worker, --desk]

  scheduler:
    <<: *role
    command: [scheduler]

volumes:
  redis:
  kernels:
