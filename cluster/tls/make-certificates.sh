#!/bin/sh
# Makes a private authority, and one certificate that the scheduler, the workers and you all use.
# Usage: make-certificates.sh FOLDER. Whoever can read FOLDER/key.pem can run code on the cluster.
set -eu
umask 077
folder=${1:?give a new folder for the certificates}
mkdir "$folder"
cd "$folder"

new_key="-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
openssl req -x509 $new_key -days 365 -subj /CN=tmsk-authority -keyout ca-key.pem -out ca.pem \
    -addext keyUsage=critical,keyCertSign
openssl req -x509 $new_key -days 365 -subj /CN=tmsk-member -keyout key.pem -out cert.pem \
    -CA ca.pem -CAkey ca-key.pem -addext basicConstraints=critical,CA:FALSE
rm ca-key.pem # so no further certificate can be made
