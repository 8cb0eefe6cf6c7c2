"""The models, one field a file. The registry finds each new file by itself."""
