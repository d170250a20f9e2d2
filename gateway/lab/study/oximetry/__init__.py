"""A pulse oximeter's accuracy, in SpO2 and in pulse rate, to YY 9706.261."""
