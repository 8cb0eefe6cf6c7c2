"""Each function as the interior steps see it: slacks, multipliers and Newton weights."""
