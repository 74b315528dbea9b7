# Two trackers on one Redis, and two servers on one library. docs/reference/deployment.md has the details.
#
#   docker-compose -f docker-compose.yml -f deploy/docker-compose.cluster.yml up --build
#
# Then kill any one of tracker, tracker-2, server, server-2 or redis while a video plays.

x-service: &service
  image: localhost/boxnet
  cap_drop: [ALL]
  security_opt: [no-new-privileges]
  restart: unless-stopped

x-after-keys-and-redis: &after-keys-and-redis
  keys:
    condition: service_completed_successfully
  redis:
    condition: service_started

services:
  # Whoever reaches Redis can steer the trackers, so only they share its network.
  redis:
    image: redis:7
    command: [redis-server, --appendonly, "yes", --protected-mode, "no"]
    restart: unless-stopped
    networks: [state]
    volumes: ["redis:/data"]

  tracker:
    depends_on: *after-keys-and-redis
    environment:
      BOXNET_REDIS: redis://redis
      BOXNET_ADVERTISE: tracker-1
    networks:
      default: {aliases: [tracker-1]}
      state: {}

  # It answers to `tracker` too, the name in the invite, so new boxes can join through either.
  tracker-2:
    <<: *service
    command: [boxnet, tracker, --preseed, now]
    depends_on: *after-keys-and-redis
    environment:
      BOXNET_REDIS: redis://redis
      BOXNET_ADVERTISE: tracker-2
    networks:
      default: {aliases: [tracker]}
      state: {}
    volumes: ["tracker:/data"]

  server-2:
    <<: *service
    command: [boxnet, server]
    depends_on:
      keys:
        condition: service_completed_successfully
    volumes: ["server:/data"]

networks:
  state:
    internal: true

volumes:
  redis:
