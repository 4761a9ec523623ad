"""The Measure widget, and the table of a Labels layer, which Segment has too."""
