# The gateway, a broker and one simulated monitor. Make the passwords first: docs/deployment.md.
name: vitalgate

x-confined: &confined
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  ulimits:
    core: 0
  logging:
    driver: local

x-vitalgate: &vitalgate
  build:
    context: ../..
    dockerfile: deploy/container/Dockerfile

services:
  gateway:
    <<: [*confined, *vitalgate]
    stop_grace_period: 30s
    depends_on: [mosquitto]
    secrets: [mqtt_gateway]
    volumes:
      # A folder, since a mounted file would not show an editor's changes.
      - ./config:/etc/vitalgate:ro
      - state:/var/lib/vitalgate
    # For [adt] listen = "0.0.0.0:2576". Name the address of the host that the feed calls.
    # ports: ["127.0.0.1:2576:2576"]

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2
    user: "1883:1883"
    entrypoint: [sh, /mosquitto/config/start.sh]
    ports: ["127.0.0.1:1883:1883"]
    secrets: [mqtt_gateway, mqtt_viewer]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - broker:/mosquitto/data

  # Remove it once a real device is configured.
  monitor:
    <<: [*confined, *vitalgate]
    command: [simulate, masimo-rad8, --tcp, "0.0.0.0:4001"]

secrets:
  mqtt_gateway:
    file: secrets/mqtt_gateway
  mqtt_viewer:
    file: secrets/mqtt_viewer

volumes:
  state:
  broker:
