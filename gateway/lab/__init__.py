"""The device maker's tools: conformance, accuracy studies, calibration and bench tests."""
