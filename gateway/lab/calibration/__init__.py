"""Calibrating a pulse oximeter on a simulator, to JJF (Qian) 72-2023."""
