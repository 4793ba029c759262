"""A Kalman filter that tracks a point in a plane, from its equations to checked Verilog.

It writes the hardware to the folder kalman.
"""

import numpy as np
from calls import verdict

import rlsflow as rf

STEP, NOISE = 0.125, 0.25  # the time between two samples, and the deviation of a measurement
F = np.kron(np.eye(2), [[1, STEP], [0, 1]])  # the state is x, its speed, y and its speed
H = np.kron(np.eye(2), [[1, 0]])
Q = np.kron(np.eye(2), 0.1 * np.array([[STEP**3 / 3, STEP**2 / 2], [STEP**2 / 2, STEP]]))
R = NOISE**2 * np.eye(2)


class Kalman(rf.Block):
    z = rf.Input(rf.Real[2])
    estimate = rf.Output(rf.Real[4])

    def build(self, io: rf.Ports) -> None:
        x, P = rf.State(rf.Real[4], name="x"), rf.State(rf.Real[4, 4], np.eye(4), name="P")
        x_prior, P_prior = F @ x, F @ P @ F.T + Q
        HP = H @ P_prior
        K = rf.solve(HP @ H.T + R, HP).T
        io.estimate = x.next = x_prior + K @ (io.z - H @ x_prior)
        P.next = P_prior - K @ HP


if __name__ == "__main__":
    times = STEP * np.arange(400)
    track = np.column_stack([4 * np.cos(0.2 * times), 3 * np.sin(0.3 * times)])
    signals = {"z": track + NOISE * np.random.default_rng(0).standard_normal(track.shape)}
    hardware = rf.Hardware(number=rf.Fixed(18, 4), device="lfe5u-25f", rate=1e5)
    for number in (rf.Float64, hardware.number):
        places = rf.simulate(Kalman(), signals, number=number)["estimate"][:, ::2]
        print(f"{number}: off by {(places - track)[50:].std():.3f}; a measurement by {NOISE}")
    figures = rf.estimate(Kalman(), hardware)
    print(f"{figures.operations['M']} multiplications a sample; {figures.resources}")
    print(verdict(rf.verilog(Kalman(), hardware, "kalman", signals)))
