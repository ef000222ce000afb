# Three servers and three Sentinels, all from one image. docs/sentinel.md explains it.
#
#   PASSWORD=letters-and-digits docker compose up
#
# They know each other by name, so a container may come back under another address.

x-common: &common
  image: ${SPINDLE_IMAGE:-spindle}
  environment:
    PASSWORD: ${PASSWORD:?choose a password}
    FIRST_MASTER: server-1
  networks: [private]
  # Docker answers for the containers that run. The name of a stopped one is not asked of any outside server.
  dns: 127.0.0.1

x-server: &server
  <<: *common
  command: sh /start/server.sh
  healthcheck:
    test: redis-cli -a "$$PASSWORD" ping | grep PONG
    interval: 2s
    start_period: 1m
  stop_grace_period: 1m

x-sentinel: &sentinel
  <<: *common
  command: sh /start/sentinel.sh

services:
  server-1:
    <<: *server
    hostname: server-1
    volumes: ["./start:/start:ro", "server-1:/data"]
  server-2:
    <<: *server
    hostname: server-2
    volumes: ["./start:/start:ro", "server-2:/data"]
  server-3:
    <<: *server
    hostname: server-3
    volumes: ["./start:/start:ro", "server-3:/data"]
  sentinel-1:
    <<: *sentinel
    hostname: sentinel-1
    volumes: ["./start:/start:ro", "sentinel-1:/data"]
  sentinel-2:
    <<: *sentinel
    hostname: sentinel-2
    volumes: ["./start:/start:ro", "sentinel-2:/data"]
  sentinel-3:
    <<: *sentinel
    hostname: sentinel-3
    volumes: ["./start:/start:ro", "sentinel-3:/data"]

networks:
  # Applications join this network, and ask the Sentinels on port 26379 for `mymaster`.
  private:
    internal: true

volumes:
  server-1:
  server-2:
  server-3:
  sentinel-1:
  sentinel-2:
  sentinel-3:
