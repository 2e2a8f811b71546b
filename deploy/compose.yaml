# One site's server: Mosquitto, InfluxDB, the supervisor and Grafana. See docs/deployment.md.
# Only the agents' TLS port is open to the network. The console and Grafana are on loopback.
services:
  mosquitto:
    image: eclipse-mosquitto:2.0.22
    restart: unless-stopped
    user: "${OWNER:?set OWNER in deploy/.env}"
    ports: ["8883:8883"]
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./site/broker/mosquitto:/etc/heatloop/broker/mosquitto:ro

  influxdb:
    image: influxdb:2.9
    restart: unless-stopped
    environment:
      INFLUXD_REPORTING_DISABLED: "true"
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: "${INFLUX_PASSWORD:?set INFLUX_PASSWORD in deploy/.env}"
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: "${INFLUX_TOKEN:?set INFLUX_TOKEN in deploy/.env}"
      DOCKER_INFLUXDB_INIT_ORG: heatloop
      DOCKER_INFLUXDB_INIT_BUCKET: heatloop
      DOCKER_INFLUXDB_INIT_RETENTION: 400d
      READER_PASSWORD: "${READER_PASSWORD:?set READER_PASSWORD in deploy/.env}"
    volumes:
      - influxdb-data:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
      - ./influxdb:/docker-entrypoint-initdb.d:ro

  supervisor:
    build: { context: .., dockerfile: deploy/Dockerfile }
    restart: unless-stopped
    user: "${OWNER}"
    command: [serve, --state-dir, /state, --listen, "0.0.0.0:8420"]
    ports: ["127.0.0.1:8420:8420"]
    depends_on: [mosquitto, influxdb]
    environment:
      HEATLOOP_MQTT: mqtts://mosquitto:8884
      HEATLOOP_MQTT_CA_FILE: /identity/ca.crt
      HEATLOOP_MQTT_CERT_FILE: /identity/supervisor.crt
      HEATLOOP_MQTT_KEY_FILE: /identity/supervisor.key
      HEATLOOP_INFLUX: http://influxdb:8086
      HEATLOOP_INFLUX_ORG: heatloop
      HEATLOOP_INFLUX_TOKEN: "${INFLUX_TOKEN}"
    volumes:
      - ./site/state:/state
      - ./site/broker/supervisor:/identity:ro

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: "${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD in deploy/.env}"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      HEATLOOP_INFLUX: http://influxdb:8086
      HEATLOOP_INFLUX_DATABASE: heatloop
      HEATLOOP_INFLUX_TOKEN: "grafana:${READER_PASSWORD}"
    volumes:
      - grafana-data:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro

volumes:
  influxdb-data:
  influxdb-config:
  grafana-data:
