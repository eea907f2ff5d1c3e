"""The napari layers that show a session, and turn changes made to them into corrections."""
