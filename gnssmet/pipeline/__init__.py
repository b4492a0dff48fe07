"""The stages of a run, in order: solve (day by day, then multipath), maps, pictures."""
