"""Running a kernel over many chains: cutting them into tiles, and sharing those over cores and devices."""
