"""The clinical validation of a blood pressure monitor, to YY 0670-2008 annexes D, F and G."""
