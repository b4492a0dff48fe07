"""What the service answers from: runs and profiles that are kept open and up to date."""
