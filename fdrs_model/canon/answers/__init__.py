"""A point, checked on the user's expressions and written back."""
