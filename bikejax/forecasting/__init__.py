"""The next hours at each station: by the chain, by what a status history adds to it, and how well both have done."""
