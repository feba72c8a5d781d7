"""Tables, figures and pages. It reads results, and never imports torch."""
