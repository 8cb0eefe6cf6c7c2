"""What is found in an integer model before the search, so that users give no hints."""
