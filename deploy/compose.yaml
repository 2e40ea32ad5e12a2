# Sealpost on PostgreSQL. Put POSTGRES_PASSWORD and SEALPOST_MASTER_KEY in a file .env beside this one, and keep it.
name: sealpost

services:
  sealpost:
    build: ..
    restart: unless-stopped
    depends_on:
      postgres:
        condition: service_healthy
    ports:
      - 127.0.0.1:8080:8080
    environment:
      SEALPOST_DB: postgres://sealpost@postgres/sealpost?sslmode=disable
      PGPASSWORD: ${POSTGRES_PASSWORD:?make one with openssl rand -hex 24}
      SEALPOST_MASTER_KEY: ${SEALPOST_MASTER_KEY:?make one with openssl rand -hex 24}
      SEALPOST_API_KEY: ${SEALPOST_API_KEY:-}
      SEALPOST_PUBLIC_URL: ${SEALPOST_PUBLIC_URL:-http://127.0.0.1:8080}
    # An attempt in flight may take an endpoint's longest timeout, two minutes.
    stop_grace_period: 150s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: sealpost
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?make one with openssl rand -hex 24}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that sets a new database up listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=sealpost]
      interval: 2s
      retries: 30

volumes:
  postgres:
