"""The jobs: tables in, tables out. The command line is a thin shell over these."""
