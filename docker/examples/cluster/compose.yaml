# Three masters and three replicas, which form the cluster themselves. docs/cluster.md explains it.
#
#   PASSWORD=letters-and-digits docker compose up

x-node: &node
  image: ${SPINDLE_IMAGE:-spindle}
  command: >-
    redis-server --appendonly yes
    --requirepass ${PASSWORD:?choose a password} --masterauth ${PASSWORD}
    --cluster-enabled yes --cluster-node-timeout 5000
    --cluster-peers node-1:6379 node-2:6379 node-3:6379 node-4:6379 node-5:6379 node-6:6379
    --cluster-initial-replicas 1
  environment:
    REDISCLI_AUTH: ${PASSWORD}
  healthcheck:
    test: redis-cli cluster info | grep cluster_state:ok
    interval: 2s
    start_period: 1m
  stop_grace_period: 1m
  networks: [private]

services:
  node-1: { <<: *node, volumes: ["node-1:/data"] }
  node-2: { <<: *node, volumes: ["node-2:/data"] }
  node-3: { <<: *node, volumes: ["node-3:/data"] }
  node-4: { <<: *node, volumes: ["node-4:/data"] }
  node-5: { <<: *node, volumes: ["node-5:/data"] }
  node-6: { <<: *node, volumes: ["node-6:/data"] }

networks:
  # Applications join this network, and give their cluster client the names of a few nodes.
  private:
    internal: true

volumes:
  node-1:
  node-2:
  node-3:
  node-4:
  node-5:
  node-6:
