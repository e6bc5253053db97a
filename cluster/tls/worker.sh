#!/bin/sh
# Starts workers for the scheduler in FOLDER/scheduler.json.
# Usage: worker.sh FOLDER [WORKERS [HOST]]. HOST is the address to listen on: this machine alone by default.
set -eu
folder=${1:?give the folder that make-certificates.sh made}

exec dask worker --protocol tls --scheduler-file "$folder/scheduler.json" --nworkers "${2:-1}" --nthreads 1 \
    --host "${3:-127.0.0.1}" \
    --tls-ca-file "$folder/ca.pem" --tls-cert "$folder/cert.pem" --tls-key "$folder/key.pem" \
    --no-dashboard --dashboard-address 127.0.0.1:0
