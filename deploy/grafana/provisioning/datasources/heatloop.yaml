{
 "apiVersion": 1,
 "datasources": [
  {
   "access": "proxy",
   "jsonData": {
    "dbName": "$HEATLOOP_INFLUX_DATABASE",
    "httpHeaderName1": "Authorization",
    "timeInterval": "1s"
   },
   "name": "Heatloop",
   "secureJsonData": {
    "httpHeaderValue1": "Token $HEATLOOP_INFLUX_TOKEN"
   },
   "type": "influxdb",
   "uid": "heatloop",
   "url": "$HEATLOOP_INFLUX"
  }
 ]
}
