"""MQTT: topics, msgpack messages, the client adapter and the embedded broker."""
