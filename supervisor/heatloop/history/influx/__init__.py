"""History in InfluxDB 1.x, 2.x or 3: written as line protocol, read with InfluxQL."""
