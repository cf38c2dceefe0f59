"""The web page of a fleet, fed by MQTT topics alone."""
