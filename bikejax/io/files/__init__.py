"""From bytes to tables and back: finding, fetching, unpacking, decoding and writing. It knows no kind of table."""
