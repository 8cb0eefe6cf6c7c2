"""What people look at: tables, progress, comparisons and plots."""
