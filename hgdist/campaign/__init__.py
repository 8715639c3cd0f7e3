"""From a campaign file to stored results: reading, expansion into runs, the manager and its tasks."""
