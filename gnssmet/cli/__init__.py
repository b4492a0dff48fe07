"""The command line: arguments in, tables and summaries out.

Each module of commands lists them in `COMMANDS`. They call the public functions as
`gnssmet.<name>`, which imports on first use, so that `--help` loads no numerical library.
"""
