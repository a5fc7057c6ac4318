"""A sweep's run, stage by stage: checking it against its store, simulating what is missing, and saving that."""
