# The support example on one machine. See docs/compose.md.
name: perdure

x-app: &app
  build: .
  init: true
  restart: unless-stopped
  # Longer than the 10 s that a worker gives its steps to finish.
  stop_grace_period: 30s
  volumes: ['payloads:/data/payloads']
  depends_on:
    temporal-namespace: { condition: service_completed_successfully }
    redis: { condition: service_healthy }

x-app-environment: &app-environment
  TEMPORAL_ADDRESS: temporal:7233
  PERDURE_REDIS_URL: redis://redis:6379
  PERDURE_PAYLOAD_DIR: /data/payloads
  # A variable with no value is passed on only if it is set.
  PERDURE_ENCRYPTION_KEY:
  OTEL_EXPORTER_OTLP_ENDPOINT:

x-temporal-tools: &temporal-tools
  image: temporalio/admin-tools:1.32.0
  volumes: ['./deploy/temporal:/deploy:ro']

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: temporal
      POSTGRES_PASSWORD: &postgres-password ${POSTGRES_PASSWORD:?Put it in .env. See docs/compose.md}
    volumes: ['postgres:/var/lib/postgresql/data']
    healthcheck:
      # By TCP, since the server that sets up a new volume answers on the socket and then stops.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, temporal]
      interval: 2s
      retries: 60

  temporal-schema:
    <<: *temporal-tools
    command: [sh, /deploy/migrate.sh]
    environment:
      SQL_PLUGIN: postgres12
      SQL_HOST: postgres
      SQL_PORT: '5432'
      SQL_USER: temporal
      SQL_PASSWORD: *postgres-password
    depends_on:
      postgres: { condition: service_healthy }

  temporal:
    image: temporalio/server:1.32.0
    restart: unless-stopped
    environment:
      DB: postgres12
      POSTGRES_SEEDS: postgres
      POSTGRES_USER: temporal
      POSTGRES_PWD: *postgres-password
      BIND_ON_IP: 0.0.0.0
      DYNAMIC_CONFIG_FILE_PATH: /deploy/dynamic-config.yml
    volumes: ['./deploy/temporal:/deploy:ro']
    ports: ['127.0.0.1:7233:7233']
    depends_on:
      temporal-schema: { condition: service_completed_successfully }

  temporal-namespace:
    <<: *temporal-tools
    command: [sh, /deploy/namespace.sh]
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    depends_on: [temporal]

  temporal-ui:
    image: temporalio/ui:2.54.1
    restart: unless-stopped
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    ports: ['127.0.0.1:8233:8080']
    depends_on:
      temporal-namespace: { condition: service_completed_successfully }

  redis:
    image: redis:7
    restart: unless-stopped
    # It holds only previews of answers, so it keeps nothing on disk.
    command: [redis-server, --save, '', --maxmemory, 256mb, --maxmemory-policy, allkeys-lru]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30

  # It publishes no port, so that it can be scaled.
  worker:
    <<: *app
    command: [node, --import, tsx, --import, ./deploy/observe.mjs, examples/customer-support/worker.ts]
    environment:
      <<: *app-environment
      OTEL_SERVICE_NAME: perdure-worker
      METRICS_HOST: 0.0.0.0
      METRICS_PORT: '9464'
      METRICS_TEMPORAL_PORT: '9465'
      OPENAI_API_KEY:
      OPENAI_BASE_URL:
      OPENAI_MODEL:

  gateway:
    <<: *app
    command: [node, --import, tsx, --import, ./deploy/observe.mjs, example-server/main.ts]
    environment:
      <<: *app-environment
      OTEL_SERVICE_NAME: perdure-gateway
      API_HOST: 0.0.0.0
      API_PORT: '3000'
      API_ACCESS_TOKEN: ${API_ACCESS_TOKEN:?Put it in .env. See docs/compose.md}
    ports: ['127.0.0.1:3000:3000']
    healthcheck:
      test: [CMD, node, -e, "fetch('http://127.0.0.1:3000/healthz').then((r) => process.exit(r.ok ? 0 : 1))"]
      interval: 10s
      start_period: 30s

  jaeger:
    profiles: [observability]
    image: jaegertracing/jaeger:2.15.0
    restart: unless-stopped
    ports: ['127.0.0.1:16686:16686', '127.0.0.1:4318:4318']

  prometheus:
    profiles: [observability]
    image: prom/prometheus:v3.7.3
    restart: unless-stopped
    volumes: ['./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro', 'prometheus:/prometheus']
    ports: ['127.0.0.1:9090:9090']

  grafana:
    profiles: [observability]
    image: grafana/grafana:12.3.1
    restart: unless-stopped
    environment:
      # Read-only, and with no account, so there is no password to leave at its default.
      GF_AUTH_ANONYMOUS_ENABLED: 'true'
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: 'false'
      GF_AUTH_DISABLE_LOGIN_FORM: 'true'
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: 'true'
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/perdure.json
    volumes:
      - ./deploy/grafana/datasources.yml:/etc/grafana/provisioning/datasources/perdure.yml:ro
      - ./deploy/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/perdure.yml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/perdure.json:ro
    ports: ['127.0.0.1:3001:3000']
    depends_on: [prometheus]

volumes:
  payloads:
  postgres:
  prometheus:
