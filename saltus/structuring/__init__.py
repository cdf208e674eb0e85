"""What a desk asks as it shapes a trade, beside its price: the term that gives a price, and the cash flows to expect."""
