"""What every layer shares: array types, errors, notices, and the data passed between stages."""
