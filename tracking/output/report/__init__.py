"""report.html: a job's answer, and all that it rests on, as one page that works offline."""
