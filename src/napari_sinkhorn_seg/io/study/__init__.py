"""The files that describe a study of many worms."""
