"""Time, frames, geoid, orbits, tides and antennas."""
