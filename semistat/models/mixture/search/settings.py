"""The settings of the search, in one place."""

# The sample on which large data are searched.
FEWEST_SAMPLE_ROWS = 1000
SAMPLE_ROWS_PER_VARIABLE = 30
LEAST_SAMPLE_SHARE = 0.005  # It grows with the data, so that it still holds a very small cluster.
RARE_ROWS = 20  # About this many rows of each known class and each covariate's level are kept.

# The rows that k-means and Ward's method split.
USUAL_START_ROWS = 1000
MOST_START_ROWS = 2500
MOST_SPLITS = 3  # Of clusters of the fit at k - 1.

# The runs.
SHORT_ITERATIONS = 6
LONG_ITERATIONS = 30
RETUNING_ITERATION = 16
MOST_RETUNINGS = 2  # At convergence.
MOST_MOVES = 6  # Among a component's alternatives, at one time.
SMALL_CHANGE = 2e-4  # By row; it ends a run of the search early.
ROUGH_CHANGE = 1e-5  # By row; it ends a candidate that may yet lose.
PLAIN_FINALISTS = 6  # Where the likelihood alone ranks them, ...
PLAIN_CHANGE = 1e-5  # ... and they are run until a step changes it this little.
HEAVY_DF = 5.0

# The numbers of clusters.
MOST_NESTED_K = 12  # A larger k that is asked for alone is fitted without the ones below it.
ROWS_PER_DEFAULT_CLUSTER = 3
PATIENCE = 2  # The default search stops this far past the best k.
