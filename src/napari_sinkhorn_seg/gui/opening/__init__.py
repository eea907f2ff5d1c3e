"""The Run tab: from a file, a layer or an earlier export to a result."""
