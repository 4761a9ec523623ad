"""From files to files, for any front end: which are read, what the outputs are called, and how each fared."""
