# A whole network on one machine. docs/reference/deployment.md has the details.
#
#   docker-compose up --build                      then watch at http://127.0.0.1:8080
#   docker-compose logs tracker | grep token=      the link to the dashboard
#   docker-compose up -d --scale viewer=8 --scale idle=12

x-service: &service
  image: localhost/boxnet  # built once, by the keys service
  cap_drop: [ALL]
  security_opt: [no-new-privileges]

x-box: &box
  <<: *service
  image: localhost/boxnet-box  # built once, by the box service

x-after-keys: &after-keys
  keys:
    condition: service_completed_successfully

x-box-settings: &box-settings
  BOXNET_JOIN_FILE: /invite/invite
  BOXNET_UPLOAD: ${BOX_UPLOAD:-5Mbit}
  BOXNET_PRESEED_RATE: 80Mbit

# Less than the test videos take, so that boxes go on needing each other.
x-small-box-settings: &small-box-settings
  <<: *box-settings
  BOXNET_STORAGE: ${BOX_STORAGE:-42MB}
  BOXNET_ALLOCATION_SHARE: "0.4"

# Replicas share a volume, so box.sh starts as root, only to give each a user of its own.
x-replicated: &replicated
  <<: *box
  user: root
  cap_add: [CHOWN, SETUID, SETGID]

services:
  keys:
    <<: *service
    build:
      context: .
      dockerfile: deploy/Dockerfile
    command: [/opt/compose/keys.sh]
    network_mode: none
    volumes:
      - root:/network/root
      - tracker:/network/tracker
      - server:/network/server
      - invite:/invite

  tracker:
    <<: *service
    command: [/opt/compose/tracker.sh]
    depends_on: *after-keys
    restart: unless-stopped
    environment:
      BOXNET_TOKEN: ${DASHBOARD_TOKEN:-}
      PUBLISHED_PORT: ${DASHBOARD_PORT:-8000}
    ports: ["127.0.0.1:${DASHBOARD_PORT:-8000}:8000"]
    volumes: ["tracker:/data"]

  server:
    <<: *service
    command: [boxnet, server]
    depends_on: *after-keys
    restart: unless-stopped
    volumes: ["server:/data"]

  publish:
    <<: *service
    command: [/opt/compose/publish.sh]
    depends_on: *after-keys
    network_mode: none
    volumes: ["server:/data"]

  # The box that you watch on. It is given no allocation, so all that it plays comes from others.
  box:
    <<: *box
    build:
      context: .
      dockerfile: deploy/box.Dockerfile
    depends_on: *after-keys
    restart: unless-stopped
    environment:
      <<: *box-settings
      BOXNET_STORAGE: ${BOX_STORAGE:-2GB}
      BOXNET_ALLOCATION_SHARE: "0"
    ports: ["127.0.0.1:${BOX_PORT:-8080}:8080"]
    volumes: ["box:/data", "invite:/invite:ro"]

  viewer:
    <<: *replicated
    command: [/opt/compose/box.sh, --watch]
    depends_on: *after-keys
    restart: unless-stopped
    deploy: {replicas: 3}
    environment: *small-box-settings
    volumes: ["viewer:/data", "invite:/invite:ro"]

  idle:
    <<: *replicated
    command: [/opt/compose/box.sh]
    depends_on: *after-keys
    restart: unless-stopped
    deploy: {replicas: 4}
    environment: *small-box-settings
    volumes: ["idle:/data", "invite:/invite:ro"]

volumes:
  root:
  tracker:
  server:
  invite:
  box:
  viewer:
  idle:
