#!/bin/sh
# Waits for the server, and creates the namespace unless it exists. A new one takes some seconds to be usable.
set -eu

for _ in $(seq 90); do
  temporal workflow count --namespace default --command-timeout 5s >/dev/null 2>&1 && exit 0
  last=$(temporal operator namespace create --namespace default --retention 168h --command-timeout 5s 2>&1) || true
  sleep 2
done
echo "The namespace is not ready: $last. See: docker compose logs temporal" >&2
exit 1
