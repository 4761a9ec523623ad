"""What the widgets share: the panel that each is built on, its controls, and work off the GUI thread."""
