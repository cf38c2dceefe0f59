# Adds the origin, and makes helpers serve real bytes. The folder holds the scenario's files:
#   CELLCACHE_CONTENT=/tmp/videos docker compose -f compose.yaml -f compose.content.yaml up --build
# Written by generate.py.
services:
  init:
    build:
      args:
        MOUNT_POINTS: "/var/lib/cellcache/secrets/vault /var/lib/cellcache/secrets/broker /var/lib/cellcache/secrets/coordinator /var/lib/cellcache/secrets/dashboard /var/lib/cellcache/secrets/operator /var/lib/cellcache/secrets/replay /var/lib/cellcache/secrets/origin /var/lib/cellcache/secrets/helper-north-gate /var/lib/cellcache/secrets/helper-dorms /var/lib/cellcache/secrets/helper-gym /var/lib/cellcache/secrets/helper-physics /var/lib/cellcache/secrets/helper-quad /var/lib/cellcache/secrets/helper-library /var/lib/cellcache/secrets/helper-cafe /var/lib/cellcache/secrets/helper-lecture-hall /var/lib/cellcache/secrets/helper-union /var/lib/cellcache/secrets/helper-labs /var/lib/cellcache/secrets/helper-bus-stop /var/lib/cellcache/secrets/helper-south-gate"
    volumes:
      - origin-secrets:/var/lib/cellcache/secrets/origin
      - type: bind
        source: "${CELLCACHE_CONTENT:?name the folder of the files}"
        target: /srv/content
        read_only: true
    environment:
      CELLCACHE_CONTENT: /srv/content
      CELLCACHE_REPLAY: 'true'
  origin:
    <<:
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
    command: [cellcache, origin]
    environment:
      CELLCACHE_BROKER: mqtt://broker:1883
      CELLCACHE_SITE: default
      CELLCACHE_USERNAME: origin@default
      CELLCACHE_PASSWORD_FILE: /run/secrets/password
      CELLCACHE_HEARTBEAT: "${CELLCACHE_HEARTBEAT:-}"
      CELLCACHE_ACCESS_LOG: "${CELLCACHE_ACCESS_LOG:-}"
      CELLCACHE_ORIGIN_CACHE: "${CELLCACHE_ORIGIN_CACHE:-}"
      CELLCACHE_SCENARIO: /etc/cellcache/campus.toml
      CELLCACHE_STATE: /var/lib/cellcache
      CELLCACHE_HOST: "0.0.0.0"
      CELLCACHE_PORT: "8100"
      CELLCACHE_CONTENT: /srv/content
      CELLCACHE_ADDRESS: http://origin.localhost:8100
    volumes:
      - "../config:/etc/cellcache:ro"
      - origin-secrets:/run/secrets:ro
      - origin-state:/var/lib/cellcache
      - type: bind
        source: "${CELLCACHE_CONTENT:?name the folder of the files}"
        target: /srv/content
        read_only: true
    healthcheck:
      test: [CMD, cellcache, health, origin]
      interval: "60s"
      timeout: "45s"
      start_period: "60s"
    networks:
      default:
        aliases: [origin.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8100:8100"]
    depends_on:
      init:
        condition: service_completed_successfully
  helper-north-gate:
    environment:
      CELLCACHE_SERVE: "0.0.0.0:8101"
      CELLCACHE_ADDRESS: http://helper-north-gate.localhost:8101
    networks:
      default:
        aliases: [helper-north-gate.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8101:8101"]
  helper-dorms:
    environment:
      CELLCACHE_SERVE: "0.0.0.0:8102"
      CELLCACHE_ADDRESS: http://helper-dorms.localhost:8102
    networks:
      default:
        aliases: [helper-dorms.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8102:8102"]
  helper-gym:
    environment:
      CELLCACHE_SERVE: "0.0.0.0:8103"
      CELLCACHE_ADDRESS: http://helper-gym.localhost:8103
    networks:
      default:
        aliases: [helper-gym.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8103:8103"]
  helper-physics:
    environment:
      CELLCACHE_SERVE: "0.0.0.0:8104"
      CELLCACHE_ADDRESS: http://helper-physics.localhost:8104
    networks:
      default:
        aliases: [helper-physics.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8104:8104"]
  helper-quad:
    environment:
      CELLCACHE_SERVE: "0.0.0.0:8105"
      CELLCACHE_ADDRESS: http://helper-quad.localhost:8105
    networks:
      default:
        aliases: [helper-quad.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8105:8105"]
  helper-library:
    environment:
      CELLCACHE_SERVE: "0.0.0.0:8106"
      CELLCACHE_ADDRESS: http://helper-library.localhost:8106
    networks:
      default:
        aliases: [helper-library.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8106:8106"]
  helper-cafe:
    environment:
      CELLCACHE_SERVE: "0.0.0.0:8107"
      CELLCACHE_ADDRESS: http://helper-cafe.localhost:8107
    networks:
      default:
        aliases: [helper-cafe.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8107:8107"]
  helper-lecture-hall:
    environment:
      CELLCACHE_SERVE: "0.0.0.0:8108"
      CELLCACHE_ADDRESS: http://helper-lecture-hall.localhost:8108
    networks:
      default:
        aliases: [helper-lecture-hall.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8108:8108"]
  helper-union:
    environment:
      CELLCACHE_SERVE: "0.0.0.0:8109"
      CELLCACHE_ADDRESS: http://helper-union.localhost:8109
    networks:
      default:
        aliases: [helper-union.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8109:8109"]
  helper-labs:
    environment:
      CELLCACHE_SERVE: "0.0.0.0:8110"
      CELLCACHE_ADDRESS: http://helper-labs.localhost:8110
    networks:
      default:
        aliases: [helper-labs.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8110:8110"]
  helper-bus-stop:
    environment:
      CELLCACHE_SERVE: "0.0.0.0:8111"
      CELLCACHE_ADDRESS: http://helper-bus-stop.localhost:8111
    networks:
      default:
        aliases: [helper-bus-stop.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8111:8111"]
  helper-south-gate:
    environment:
      CELLCACHE_SERVE: "0.0.0.0:8112"
      CELLCACHE_ADDRESS: http://helper-south-gate.localhost:8112
    networks:
      default:
        aliases: [helper-south-gate.localhost]
    ports: ["${CELLCACHE_PUBLISH:-127.0.0.1}:8112:8112"]
volumes:
  origin-state: {}
  origin-secrets: {}
