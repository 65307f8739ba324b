# docker compose up --build --scale worker=4
# Settings (JUMPCHAIN_API_KEYS, limits and so on) go in a file .env beside this one. See docs/deployment.md.
name: jumpchain

x-jumpchain: &jumpchain
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 15s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  env_file:
    - path: .env
      required: false
  environment:
    JUMPCHAIN_REDIS_URL: redis://redis:6379/0
    JUMPCHAIN_HOST: 0.0.0.0
    JUMPCHAIN_PORT: "8000"
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *jumpchain
    command: [jumpchain, serve, --workers, "0"]
    ports:
      - "${JUMPCHAIN_PUBLISH:-127.0.0.1:8000}:8000"

  worker:
    <<: *jumpchain
    command: [jumpchain, worker]
    healthcheck:
      disable: true
    deploy:
      replicas: ${JUMPCHAIN_WORKERS:-2}

  redis:
    image: valkey/valkey:9
    restart: unless-stopped
    command:
      - valkey-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --save
      - ""
      - --maxmemory
      - ${JUMPCHAIN_REDIS_MEMORY:-2147483648}
      - --maxmemory-policy
      - noeviction
    volumes:
      - jobs:/data
    healthcheck:
      test: [CMD-SHELL, "valkey-cli ping | grep -q PONG"]
      interval: 2s
      timeout: 2s
      retries: 60

volumes:
  jobs:
