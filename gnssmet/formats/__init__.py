"""One module a file format: text in, data out, no science."""
