#!/bin/sh
# Starts workers for the scheduler in FOLDER/scheduler.json. They listen on the interface by which they reach it.
# Usage: worker.sh FOLDER [WORKERS]
set -eu
folder=${1:?give the folder that make-certificates.sh made}

exec dask worker --protocol tls --scheduler-file "$folder/scheduler.json" --nworkers "${2:-1}" --nthreads 1 \
    --tls-ca-file "$folder/ca.pem" --tls-cert "$folder/cert.pem" --tls-key "$folder/key.pem" \
    --no-dashboard --dashboard-address 127.0.0.1:0
