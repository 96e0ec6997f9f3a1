# Copy .env.example to .env and fill it in. docs/operations.md has the rest.
services:
  server:
    build: .
    command: ["serve", "--host", "0.0.0.0", "--pg-port", "5433", "--workers", "${WORKERS:-1}"]
    environment:
      HALFSPACE_ADMIN_TOKEN: "${HALFSPACE_ADMIN_TOKEN:?set it in .env}"
      HALFSPACE_DATABASE_URL: postgresql://halfspace@database/halfspace
      # Outside the URL, so that it needs no escaping.
      PGPASSWORD: "${POSTGRES_PASSWORD:?set it in .env}"
      # True only while port 5433 is published on loopback alone, or behind a proxy with TLS.
      HALFSPACE_PG_TLS_PROXY: "true"
    ports:
      # Loopback only: put a proxy with TLS in front.
      - "127.0.0.1:8000:8000"
      - "127.0.0.1:5433:5433"
    volumes:
      # The high-water marks. Leave this volume alone when you restore the database.
      - marks:/data
    depends_on:
      database:
        condition: service_healthy
    init: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 45s
    restart: unless-stopped

  database:
    image: postgres:15
    environment:
      POSTGRES_USER: halfspace
      POSTGRES_DB: halfspace
      POSTGRES_PASSWORD: "${POSTGRES_PASSWORD:?set it in .env}"
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the first start's temporary server listens on its socket alone.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "halfspace"]
      interval: 5s
      retries: 20
    restart: unless-stopped

volumes:
  database:
  marks:
