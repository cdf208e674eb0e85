"""Risk runs on a timetable, and the process that starts them."""
