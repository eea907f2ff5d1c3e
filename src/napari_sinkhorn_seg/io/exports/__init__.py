"""What a result is written as: tables, volumes, figures and NWB."""
