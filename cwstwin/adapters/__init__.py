"""MQTT, payload formats, the journal, InfluxDB and notifications."""
