"""What steers the core when it solves one instance after another, in `core/engine/runs.h`."""

FIRST_TEST = 8  # iterations before the first test, and between the early ones
TRIAL = 0.4  # of the finish's work, which FDRS gets to show its rate
PATIENCE = 2.2  # times that work, after which it gives way whatever its rate promises
WORTH = 1.6  # times that work: if its trials take more on average, they become rare
CHANCES, RETRIAL = 2, 16  # so many come first, and then one in so many instances
MOST_STEPS = 40  # of the finish; an instance that needs more gets the whole schedule
SPARE_STEPS = 4  # of the finish, for more digits
