"""Events, the six Annex HH sets, metrics and flags. Imports nothing else of ours."""
