"""A problem as a function of its parameters, on the values of many instances at once."""
