# The image of the worker and the gateway in docker-compose.yml. Temporal's native core needs glibc, so not Alpine.
FROM node:22-bookworm-slim

# A new volume takes its owner from this folder.
RUN install -d -o node -g node /app /data/payloads
USER node
WORKDIR /app

# The install builds the SDK, so it needs the sources. The examples run through tsx, a dev dependency.
COPY --chown=node:node . .
RUN npm ci --include=dev --no-audit --no-fund && npm cache clean --force

ENV NODE_ENV=production
CMD ["node", "--import", "tsx", "--import", "./deploy/observe.mjs", "examples/customer-support/worker.ts"]
