"""The web page and HTTP API of `gnssmet serve`. All else is done by `gnssmet.api`."""
