"""Settings, finding the inputs, the stages in order, and the run folder."""
