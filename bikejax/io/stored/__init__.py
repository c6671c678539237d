"""bikejax's own formats. Whatever a release has written, every later release must open."""
