"""Where an agent and a supervisor on one machine meet, unless they are told otherwise."""

LOCAL_BROKER = "mqtt://127.0.0.1:1883"
