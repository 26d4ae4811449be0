"""From run folders and output files to a comparison, and the experiment that trains the runs first."""
