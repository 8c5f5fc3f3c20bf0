"""Arrays in, arrays out: the exact discrete model, the Kalman filter, their adjoints, and the smoother."""
