# Three replicas and PostgreSQL behind HAProxy, on 127.0.0.1:8080. See docs/deployment.md.
version: "3.8"

x-replica: &replica
  image: ${OTOLITH_IMAGE:-otolith}
  environment:
    OTOLITH_CONFIG: /etc/otolith/otolith.toml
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

  otolith-1:
    <<: *replica
    build: {context: .., dockerfile: deploy/Dockerfile}
  otolith-2:
    <<: *replica
    build: {context: .., dockerfile: deploy/Dockerfile}
  otolith-3:
    <<: *replica
    build: {context: .., dockerfile: deploy/Dockerfile}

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
