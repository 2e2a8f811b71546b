{
 "apiVersion": 1,
 "groups": [
  {
   "folder": "Heatloop",
   "interval": "30s",
   "name": "heatloop",
   "orgId": 1,
   "rules": [
    {
     "condition": "C",
     "data": [
      {
       "datasourceUid": "heatloop",
       "model": {
        "query": "SELECT count(\"text\") FROM \"events\" WHERE \"kind\" = 'trip' AND $timeFilter GROUP BY \"site\", \"agent\", \"loop\"",
        "rawQuery": true,
        "refId": "A",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 900,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "expression": "A",
        "reducer": "last",
        "refId": "B",
        "type": "reduce"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 900,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "conditions": [
         {
          "evaluator": {
           "params": [
            0
           ],
           "type": "gt"
          }
         }
        ],
        "expression": "B",
        "refId": "C",
        "type": "threshold"
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 900,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "0s",
     "labels": {
      "product": "heatloop"
     },
     "noDataState": "OK",
     "title": "A loop has tripped",
     "uid": "heatloop-trip"
    },
    {
     "condition": "C",
     "data": [
      {
       "datasourceUid": "heatloop",
       "model": {
        "query": "SELECT mean(\"output\") - mean(\"setpoint\") FROM \"samples\" WHERE \"mode\" = 'auto' AND $timeFilter GROUP BY \"site\", \"agent\", \"loop\"",
        "rawQuery": true,
        "refId": "A",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "expression": "A",
        "reducer": "last",
        "refId": "B",
        "type": "reduce"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "conditions": [
         {
          "evaluator": {
           "params": [
            5
           ],
           "type": "gt"
          }
         }
        ],
        "expression": "B",
        "refId": "C",
        "type": "threshold"
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "15m",
     "labels": {
      "product": "heatloop"
     },
     "noDataState": "OK",
     "title": "A loop is 5 K above its setpoint",
     "uid": "heatloop-too-hot"
    },
    {
     "condition": "C",
     "data": [
      {
       "datasourceUid": "heatloop",
       "model": {
        "query": "SELECT mean(\"output\") - mean(\"setpoint\") FROM \"samples\" WHERE \"mode\" = 'auto' AND $timeFilter GROUP BY \"site\", \"agent\", \"loop\"",
        "rawQuery": true,
        "refId": "A",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "expression": "A",
        "reducer": "last",
        "refId": "B",
        "type": "reduce"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "conditions": [
         {
          "evaluator": {
           "params": [
            -5
           ],
           "type": "lt"
          }
         }
        ],
        "expression": "B",
        "refId": "C",
        "type": "threshold"
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "30m",
     "labels": {
      "product": "heatloop"
     },
     "noDataState": "OK",
     "title": "A loop is 5 K below its setpoint",
     "uid": "heatloop-too-cold"
    },
    {
     "condition": "C",
     "data": [
      {
       "datasourceUid": "heatloop",
       "model": {
        "query": "SELECT last(\"online\") FROM \"agents\" WHERE $timeFilter GROUP BY \"site\", \"agent\"",
        "rawQuery": true,
        "refId": "A",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "expression": "A",
        "reducer": "last",
        "refId": "B",
        "type": "reduce"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "conditions": [
         {
          "evaluator": {
           "params": [
            1
           ],
           "type": "lt"
          }
         }
        ],
        "expression": "B",
        "refId": "C",
        "type": "threshold"
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "1m",
     "labels": {
      "product": "heatloop"
     },
     "noDataState": "OK",
     "title": "An agent is offline",
     "uid": "heatloop-offline"
    },
    {
     "condition": "C",
     "data": [
      {
       "datasourceUid": "heatloop",
       "model": {
        "query": "SELECT max(\"spool_bytes\") / max(\"spool_capacity\") FROM \"agents\" WHERE $timeFilter GROUP BY \"site\", \"agent\"",
        "rawQuery": true,
        "refId": "A",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "expression": "A",
        "reducer": "last",
        "refId": "B",
        "type": "reduce"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "conditions": [
         {
          "evaluator": {
           "params": [
            0.5
           ],
           "type": "gt"
          }
         }
        ],
        "expression": "B",
        "refId": "C",
        "type": "threshold"
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "0s",
     "labels": {
      "product": "heatloop"
     },
     "noDataState": "OK",
     "title": "A spool is half full",
     "uid": "heatloop-spool"
    },
    {
     "condition": "C",
     "data": [
      {
       "datasourceUid": "heatloop",
       "model": {
        "query": "SELECT count(\"online\") FROM \"agents\" WHERE $timeFilter",
        "rawQuery": true,
        "refId": "A",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "expression": "A",
        "reducer": "last",
        "refId": "B",
        "type": "reduce"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "conditions": [
         {
          "evaluator": {
           "params": [
            1
           ],
           "type": "lt"
          }
         }
        ],
        "expression": "B",
        "refId": "C",
        "type": "threshold"
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "2m",
     "labels": {
      "product": "heatloop"
     },
     "noDataState": "Alerting",
     "title": "The supervisor stores nothing",
     "uid": "heatloop-silent"
    }
   ]
  }
 ]
}
