#!/bin/sh
# Run once by InfluxDB's image. Any Grafana viewer can send any query, so Grafana may only read.
set -e
influx v1 auth create --username grafana --password "$READER_PASSWORD" \
    --read-bucket "$DOCKER_INFLUXDB_INIT_BUCKET_ID"
