#!/bin/sh
# Mosquitto wants its password and access files to be its own, which mounted files are not.
set -eu
umask 077

for user in gateway viewer; do
  password=$(tr -d '\r\n' <"/run/secrets/mqtt_$user")
  printf '%s:%s\n' "$user" "${password:?mqtt_$user is empty}"
done >/tmp/passwords
mosquitto_passwd -U /tmp/passwords
cp /mosquitto/config/acl /tmp/acl

exec mosquitto -c /mosquitto/config/mosquitto.conf
