# Three replicas and PostgreSQL behind HAProxy, on 127.0.0.1:8080. See docs/deployment.md.
version: "3.8"

x-replica: &replica
  image: ${OTOLITH_IMAGE:-otolith}
  environment:
    OTOLITH_CONFIG: /etc/otolith/otolith.toml
    # With no keys, a replica serves only recognition. This lets whoever reaches it use jobs, speakers and grammars too.
    OTOLITH_OPEN_TO_ALL: ${OTOLITH_OPEN_TO_ALL:-false}
    OTOLITH_STORE: postgres://otolith@postgres/otolith
    PGPASSWORD: ${POSTGRES_PASSWORD:-otolith}
  volumes: ["./settings:/etc/otolith:ro"]
  # More than drain-seconds and grace-seconds together.
  stop_grace_period: 130s
  read_only: true
  # For the files of a language's job.
  tmpfs: ["/tmp:size=2g,mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  networks: [front, store]

services:
  balancer:
    image: ${HAPROXY_IMAGE:-haproxy:lts}
    volumes: ["./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    ports: ["${OTOLITH_PUBLISH:-127.0.0.1:8080}:8080"]
    ulimits:
      nofile: 20000
    read_only: true
    restart: unless-stopped
    networks: [front]

  # The others use the image that this one builds.
  otolith-1:
    <<: *replica
    build: {context: .., dockerfile: deploy/Dockerfile}
  otolith-2:
    <<: *replica
  otolith-3:
    <<: *replica

  postgres:
    image: ${POSTGRES_IMAGE:-postgres:17}
    environment:
      POSTGRES_USER: otolith
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-otolith}
    volumes: ["store:/var/lib/postgresql/data"]
    restart: unless-stopped
    networks: [store]

networks:
  front: {}
  store: {internal: true}

volumes:
  store: {}
