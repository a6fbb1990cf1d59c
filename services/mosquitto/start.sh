#!/bin/sh
# Hashes the services' passwords from the environment, adds the devices' accounts, and starts the broker.
set -eu
umask 077

printf '%s\n' "twin:${TWIN_PASSWORD:?}" "dashboard:${DASHBOARD_PASSWORD:?}" "emulator:${EMULATOR_PASSWORD:?}" \
    "gateway:${GATEWAY_PASSWORD:?}" >/mosquitto/run/passwords
mosquitto_passwd -U /mosquitto/run/passwords
touch /mosquitto/data/devices
cat /mosquitto/data/devices >>/mosquitto/run/passwords

# Mosquitto wants this file to be its own, which one mounted from the host is not.
cat /mosquitto/config/acl >/mosquitto/run/acl

exec mosquitto -c /mosquitto/config/mosquitto.conf
