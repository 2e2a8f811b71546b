# One site's server: Mosquitto, InfluxDB, the supervisor and Grafana. See docs/deployment.md.
# Only the agents' TLS port is open to the network. All else is on loopback, for people and `heatloop doctor`.
# The defaults of the variables suit a checkout, and `heatloop init` sets them in .env.

x-service: &service
  # With unless-stopped, a container that was ever sent a signal by `kill` stays down after a reboot.
  restart: always
  # The default driver lets a log fill the disk.
  logging: { driver: local }

x-timing: &timing
  interval: 30s
  timeout: 10s
  retries: 3
  start_period: 2m

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: "${OWNER:?set OWNER in deploy/.env}"
    ports: ["${AGENT_PORT:-8883}:8883", "127.0.0.1:${SUPERVISOR_PORT:-8884}:8884"]
    volumes:
      - ./mosquitto/standalone.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto/mosquitto.conf:/mosquitto/config/conf.d/heatloop.conf:ro
      - ${SITE_FOLDER:-./site}/broker/mosquitto:/etc/heatloop/broker/mosquitto:ro
      - ${SITE_FOLDER:-./site}/broker/supervisor:/identity:ro
      - ${SITE_FOLDER:-./site}/data/mosquitto:/var/lib/mosquitto
    healthcheck:
      <<: *timing
      test: >-
        mosquitto_sub -h 127.0.0.1 -p 8884 -t heatloop/health -E -W 5
        --cafile /identity/ca.crt --cert /identity/supervisor.crt --key /identity/supervisor.key

  influxdb:
    <<: *service
    image: influxdb:2.9
    # An InfluxDB on the host may hold 8086.
    ports: ["127.0.0.1:${INFLUX_PORT:-8486}:8086"]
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
    healthcheck:
      <<: *timing
      test: curl --fail --silent --noproxy 127.0.0.1 http://127.0.0.1:8086/ping

  supervisor:
    <<: *service
    build: { context: "${SOURCE_FOLDER:-..}", dockerfile: deploy/Dockerfile }
    user: "${OWNER}"
    command: [serve, --state-dir, /state, --listen, "0.0.0.0:8420"]
    ports: ["127.0.0.1:${CONSOLE_PORT:-8420}:8420"]
    # It does not wait for their health: "off" must work while the store is down.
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
      - ${SITE_FOLDER:-./site}/state:/state
      - ${SITE_FOLDER:-./site}/broker/supervisor:/identity:ro
    healthcheck:
      <<: *timing
      # The image has no curl. With --tls-cert, change this to HTTPS.
      test: >-
        python -c "import http.client, sys; link = http.client.HTTPConnection('127.0.0.1:8420');
        link.request('GET', '/readyz'); sys.exit(link.getresponse().status != 200)"

  grafana:
    <<: *service
    image: grafana/grafana:12.4.11
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: "${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD in deploy/.env}"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      HEATLOOP_INFLUX: http://influxdb:8086
      HEATLOOP_INFLUX_DATABASE: heatloop
      HEATLOOP_INFLUX_TOKEN: "${READER_PASSWORD}"
    volumes:
      - grafana-data:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
    healthcheck:
      <<: *timing
      test: curl --fail --silent --noproxy 127.0.0.1 http://127.0.0.1:3000/api/health

volumes:
  influxdb-data:
  influxdb-config:
  grafana-data:
