"""What every method is asked, what it declares, and how it reports."""
