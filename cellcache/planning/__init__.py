"""The mathematics. Nothing here does I/O or knows of MQTT."""
