"""`--serve`: the drivers' pages and the live board, over HTTP."""
