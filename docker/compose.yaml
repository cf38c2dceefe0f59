# The fleet of config/campus.toml: run `docker compose up` here, and open http://127.0.0.1:8080.
# Written by generate.py. For a scenario of your own, use `cellcache deploy`.
x-cellcache: &cellcache
  build:
    context: ".."
    dockerfile: docker/Dockerfile
    args:
      PYTHON_IMAGE: "${CELLCACHE_PYTHON_IMAGE:-python:3.11-slim}"
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  logging:
    driver: local
services:
  init:
    <<: *cellcache
    build:
      context: ".."
      dockerfile: docker/Dockerfile
      args:
        PYTHON_IMAGE: "${CELLCACHE_PYTHON_IMAGE:-python:3.11-slim}"
        MOUNT_POINTS: "/var/lib/cellcache/secrets/vault /var/lib/cellcache/secrets/broker /var/lib/cellcache/secrets/coordinator /var/lib/cellcache/secrets/dashboard /var/lib/cellcache/secrets/operator /var/lib/cellcache/secrets/replay /var/lib/cellcache/secrets/helper-north-gate /var/lib/cellcache/secrets/helper-dorms /var/lib/cellcache/secrets/helper-gym /var/lib/cellcache/secrets/helper-physics /var/lib/cellcache/secrets/helper-quad /var/lib/cellcache/secrets/helper-library /var/lib/cellcache/secrets/helper-cafe /var/lib/cellcache/secrets/helper-lecture-hall /var/lib/cellcache/secrets/helper-union /var/lib/cellcache/secrets/helper-labs /var/lib/cellcache/secrets/helper-bus-stop /var/lib/cellcache/secrets/helper-south-gate"
    command:
      - cellcache
      - deploy
      - /etc/cellcache/campus.toml
      - "--out"
      - /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - vault-secrets:/var/lib/cellcache/secrets/vault
      - broker-secrets:/var/lib/cellcache/secrets/broker
      - coordinator-secrets:/var/lib/cellcache/secrets/coordinator
      - dashboard-secrets:/var/lib/cellcache/secrets/dashboard
      - operator-secrets:/var/lib/cellcache/secrets/operator
      - replay-secrets:/var/lib/cellcache/secrets/replay
      - helper-north-gate-secrets:/var/lib/cellcache/secrets/helper-north-gate
      - helper-dorms-secrets:/var/lib/cellcache/secrets/helper-dorms
      - helper-gym-secrets:/var/lib/cellcache/secrets/helper-gym
      - helper-physics-secrets:/var/lib/cellcache/secrets/helper-physics
      - helper-quad-secrets:/var/lib/cellcache/secrets/helper-quad
      - helper-library-secrets:/var/lib/cellcache/secrets/helper-library
      - helper-cafe-secrets:/var/lib/cellcache/secrets/helper-cafe
      - helper-lecture-hall-secrets:/var/lib/cellcache/secrets/helper-lecture-hall
      - helper-union-secrets:/var/lib/cellcache/secrets/helper-union
      - helper-labs-secrets:/var/lib/cellcache/secrets/helper-labs
      - helper-bus-stop-secrets:/var/lib/cellcache/secrets/helper-bus-stop
      - helper-south-gate-secrets:/var/lib/cellcache/secrets/helper-south-gate
    restart: 'no'
    read_only: false
    network_mode: none
  broker:
    image: "${CELLCACHE_BROKER_IMAGE:-eclipse-mosquitto:2.0}"
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    logging:
      driver: local
    user: "1883:1883"
    entrypoint: [sh, /mosquitto/config/reload.sh]
    command: [mosquitto, "-c", /mosquitto/config/mosquitto.conf]
    environment:
      XDG_CONFIG_HOME: /run/secrets
    volumes: ['./mosquitto:/mosquitto/config:ro', 'broker-secrets:/run/secrets:ro']
    ports: ["127.0.0.1:${CELLCACHE_BROKER_PORT:-1883}:1883"]
    ulimits:
      nofile: 4096
    healthcheck:
      test: [CMD, mosquitto_sub, "-p", "1883", "-t", health, "-E"]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  coordinator:
    <<: *cellcache
    command: [cellcache, coordinator]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_USERNAME: coordinator@default
      CELLCACHE_PASSWORD_FILE: /run/secrets/password
      CELLCACHE_POLICY: "${CELLCACHE_POLICY:-}"
      CELLCACHE_PERIOD: "${CELLCACHE_PERIOD:-}"
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_PATIENCE: "${CELLCACHE_PATIENCE:-}"
      CELLCACHE_MEMORY: "${CELLCACHE_MEMORY:-}"
      CELLCACHE_BUDGET: "${CELLCACHE_BUDGET:-}"
      CELLCACHE_FILL_HOURS: "${CELLCACHE_FILL_HOURS:-}"
      CELLCACHE_MIN_GAIN: "${CELLCACHE_MIN_GAIN:-}"
      CELLCACHE_COMPACT: "${CELLCACHE_COMPACT:-}"
      CELLCACHE_STORAGE: "${CELLCACHE_STORAGE:-}"
      CELLCACHE_ROUTING: "${CELLCACHE_ROUTING:-}"
      CELLCACHE_TIME_LIMIT: "${CELLCACHE_TIME_LIMIT:-}"
      CELLCACHE_SEED: "${CELLCACHE_SEED:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
      TZ: "${TZ:-UTC}"
    volumes:
      - "../config:/etc/cellcache:ro"
      - coordinator-secrets:/run/secrets:ro
      - coordinator-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, coordinator]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  dashboard:
    <<: *cellcache
    command: [cellcache, dashboard]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_USERNAME: dashboard@default
      CELLCACHE_PASSWORD_FILE: /run/secrets/password
      CELLCACHE_HOST: "0.0.0.0"
      CELLCACHE_PORT: "8080"
      CELLCACHE_ALLOW_HOST: "dashboard dashboard.localhost ${CELLCACHE_ALLOW_HOST:-}"
      CELLCACHE_DASHBOARD_PASSWORD: "${CELLCACHE_DASHBOARD_PASSWORD:-}"
    volumes: ["../config:/etc/cellcache:ro", 'dashboard-secrets:/run/secrets:ro']
    healthcheck:
      test: [CMD, cellcache, health, dashboard]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    ports: ["127.0.0.1:${CELLCACHE_DASHBOARD_PORT:-8080}:8080"]
    depends_on:
      init:
        condition: service_completed_successfully
  operator:
    <<: *cellcache
    command: [cellcache, watch]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_USERNAME: operator@default
      CELLCACHE_PASSWORD_FILE: /run/secrets/password
    volumes: ["../config:/etc/cellcache:ro", 'operator-secrets:/run/secrets:ro']
    profiles: [operator]
    restart: 'no'
    depends_on:
      init:
        condition: service_completed_successfully
  replay:
    <<: *cellcache
    command: [cellcache, replay]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_USERNAME: replay@default
      CELLCACHE_PASSWORD_FILE: /run/secrets/password
      CELLCACHE_SPEED: "${CELLCACHE_SPEED:-}"
      CELLCACHE_DOWNLOADS: "${CELLCACHE_DOWNLOADS:-}"
      CELLCACHE_SHIFT_EVERY: "${CELLCACHE_SHIFT_EVERY:-}"
    volumes: ["../config:/etc/cellcache:ro", 'replay-secrets:/run/secrets:ro']
    healthcheck:
      test: [CMD, cellcache, health, replay]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  helper-north-gate:
    <<: *cellcache
    command: [cellcache, helper, "--id=north-gate"]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_LOGINS_FILE: /run/secrets/logins.json
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - helper-north-gate-secrets:/run/secrets:ro
      - helper-north-gate-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, helper]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  helper-dorms:
    <<: *cellcache
    command: [cellcache, helper, "--id=dorms"]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_LOGINS_FILE: /run/secrets/logins.json
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - helper-dorms-secrets:/run/secrets:ro
      - helper-dorms-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, helper]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  helper-gym:
    <<: *cellcache
    command: [cellcache, helper, "--id=gym"]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_LOGINS_FILE: /run/secrets/logins.json
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - helper-gym-secrets:/run/secrets:ro
      - helper-gym-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, helper]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  helper-physics:
    <<: *cellcache
    command: [cellcache, helper, "--id=physics"]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_LOGINS_FILE: /run/secrets/logins.json
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - helper-physics-secrets:/run/secrets:ro
      - helper-physics-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, helper]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  helper-quad:
    <<: *cellcache
    command: [cellcache, helper, "--id=quad"]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_LOGINS_FILE: /run/secrets/logins.json
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - helper-quad-secrets:/run/secrets:ro
      - helper-quad-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, helper]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  helper-library:
    <<: *cellcache
    command: [cellcache, helper, "--id=library"]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_LOGINS_FILE: /run/secrets/logins.json
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - helper-library-secrets:/run/secrets:ro
      - helper-library-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, helper]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  helper-cafe:
    <<: *cellcache
    command: [cellcache, helper, "--id=cafe"]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_LOGINS_FILE: /run/secrets/logins.json
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - helper-cafe-secrets:/run/secrets:ro
      - helper-cafe-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, helper]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  helper-lecture-hall:
    <<: *cellcache
    command: [cellcache, helper, "--id=lecture-hall"]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_LOGINS_FILE: /run/secrets/logins.json
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - helper-lecture-hall-secrets:/run/secrets:ro
      - helper-lecture-hall-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, helper]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  helper-union:
    <<: *cellcache
    command: [cellcache, helper, "--id=union"]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_LOGINS_FILE: /run/secrets/logins.json
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - helper-union-secrets:/run/secrets:ro
      - helper-union-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, helper]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  helper-labs:
    <<: *cellcache
    command: [cellcache, helper, "--id=labs"]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_LOGINS_FILE: /run/secrets/logins.json
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - helper-labs-secrets:/run/secrets:ro
      - helper-labs-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, helper]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  helper-bus-stop:
    <<: *cellcache
    command: [cellcache, helper, "--id=bus-stop"]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_LOGINS_FILE: /run/secrets/logins.json
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - helper-bus-stop-secrets:/run/secrets:ro
      - helper-bus-stop-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, helper]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
  helper-south-gate:
    <<: *cellcache
    command: [cellcache, helper, "--id=south-gate"]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_LOGINS_FILE: /run/secrets/logins.json
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
    volumes:
      - "../config:/etc/cellcache:ro"
      - helper-south-gate-secrets:/run/secrets:ro
      - helper-south-gate-state:/var/lib/cellcache
    healthcheck:
      test: [CMD, cellcache, health, helper]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    depends_on:
      init:
        condition: service_completed_successfully
volumes:
  coordinator-state: {}
  helper-north-gate-state: {}
  helper-dorms-state: {}
  helper-gym-state: {}
  helper-physics-state: {}
  helper-quad-state: {}
  helper-library-state: {}
  helper-cafe-state: {}
  helper-lecture-hall-state: {}
  helper-union-state: {}
  helper-labs-state: {}
  helper-bus-stop-state: {}
  helper-south-gate-state: {}
  vault-secrets: {}
  broker-secrets: {}
  coordinator-secrets: {}
  dashboard-secrets: {}
  operator-secrets: {}
  replay-secrets: {}
  helper-north-gate-secrets: {}
  helper-dorms-secrets: {}
  helper-gym-secrets: {}
  helper-physics-secrets: {}
  helper-quad-secrets: {}
  helper-library-secrets: {}
  helper-cafe-secrets: {}
  helper-lecture-hall-secrets: {}
  helper-union-secrets: {}
  helper-labs-secrets: {}
  helper-bus-stop-secrets: {}
  helper-south-gate-secrets: {}
