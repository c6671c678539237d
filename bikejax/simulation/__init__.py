"""One simulated city of riders, bikes and trucks. It shares no code with the chain, so it can check it."""
