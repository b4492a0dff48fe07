"""From a solution to water: residual conversion, multipath, wet delay, PWV and slant water."""
