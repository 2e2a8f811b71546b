{
 "apiVersion": 1,
 "datasources": [
  {
   "access": "proxy",
   "basicAuth": true,
   "basicAuthUser": "grafana",
   "jsonData": {
    "dbName": "$HEATLOOP_INFLUX_DATABASE",
    "timeInterval": "1s"
   },
   "name": "Heatloop",
   "secureJsonData": {
    "basicAuthPassword": "$HEATLOOP_INFLUX_TOKEN"
   },
   "type": "influxdb",
   "uid": "heatloop",
   "url": "$HEATLOOP_INFLUX"
  }
 ]
}
