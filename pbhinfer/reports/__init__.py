"""What goes into a paper: figures, tables and references, as files."""
