"""Where the table lies in a file: its header, and the titles, totals and notes around it."""
