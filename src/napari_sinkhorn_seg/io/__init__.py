"""Other people's formats, and the text and atomic writing that all formats share."""
