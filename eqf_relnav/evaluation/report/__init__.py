"""report.html: what is kept of a run for it, its charts, and the page."""
