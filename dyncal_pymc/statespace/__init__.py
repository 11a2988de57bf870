"""The Kalman filter, its gradient and the simulation smoother. Arrays in and out, with no model in sight."""
