"""The Kalman filter, its gradient and the simulation smoother. Arrays in and out, with no model in sight.

Start with ``linear_system``, which states the equations that every other module here works on.
"""
