{
 "apiVersion": 1,
 "providers": [
  {
   "folder": "Heatloop",
   "name": "heatloop",
   "options": {
    "path": "/etc/grafana/provisioning/heatloop"
   }
  }
 ]
}
