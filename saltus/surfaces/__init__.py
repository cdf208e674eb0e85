"""From a surface's quotes to the local volatility that reprices them. Prices and strikes are over their forwards here."""
