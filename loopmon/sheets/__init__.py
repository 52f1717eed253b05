"""Tables as people save them: encodings, separators, workbooks and numbers."""
