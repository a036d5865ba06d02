"""The user's files to a domain and its values.

Start at `read.py`, which lists the steps: `ledgers` reads the files, `counts.cleaning` makes their
entries add up, `space.sites` places them, and `counts.totals` sums them by area and period.
"""
