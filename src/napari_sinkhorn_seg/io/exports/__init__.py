"""The files of a result, one module a file."""
