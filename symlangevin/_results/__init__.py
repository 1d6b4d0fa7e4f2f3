"""ArviZ groups, the summary and the plots. The only importer of ArviZ."""
