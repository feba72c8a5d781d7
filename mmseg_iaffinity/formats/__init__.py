"""The only code that parses files. Nothing here runs what a file says."""
