"""The napari plugin. Nothing outside this folder imports napari or Qt."""
