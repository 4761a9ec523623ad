"""What sums a folder up: the table of all objects, the table of images, and a page to look through."""
