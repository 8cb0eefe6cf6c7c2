"""Many instances of one problem in one call: `fm.solve_batch`."""
