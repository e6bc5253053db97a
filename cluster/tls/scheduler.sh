#!/bin/sh
# Starts a scheduler with TLS, and writes its address to FOLDER/scheduler.json.
# Usage: scheduler.sh FOLDER [HOST [PORT]]. HOST is the address to listen on: this machine alone by default.
set -eu
folder=${1:?give the folder that make-certificates.sh made}

exec dask scheduler --protocol tls --host "${2:-127.0.0.1}" --port "${3:-8786}" \
    --scheduler-file "$folder/scheduler.json" \
    --tls-ca-file "$folder/ca.pem" --tls-cert "$folder/cert.pem" --tls-key "$folder/key.pem" \
    --no-dashboard --dashboard-address 127.0.0.1:0
