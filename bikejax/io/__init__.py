"""Files: `files` has their bytes, `inputs` the operators' tables, and `stored` our own formats."""
