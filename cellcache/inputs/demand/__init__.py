"""From request logs to a catalogue and its popularity."""
