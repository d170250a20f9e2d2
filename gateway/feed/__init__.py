"""News of patients: the MLLP listener for ADT and PCIM."""
