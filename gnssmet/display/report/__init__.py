"""report.html: one file that opens offline. Its template, script and style are in assets/."""
