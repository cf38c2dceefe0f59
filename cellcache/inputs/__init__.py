"""Users' files become scenarios: traces, sites, request logs and folders of content."""
