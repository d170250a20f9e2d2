"""How a pulse oximeter follows a desaturation, to Annex GG of YY 9706.261."""
