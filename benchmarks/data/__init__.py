"""The data that models are built on."""
