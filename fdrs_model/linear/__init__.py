"""Linear maps that keep their structure, and factorizations."""
