"""A mission that no built-in problem covers: the powered descent to an airless body, on the least propellant."""

import casadi
import numpy as np

import rdvopt
from rdvopt.units import km


class Landing(rdvopt.Problem):
    body: rdvopt.Body = rdvopt.MOON
    altitude: rdvopt.Length = 15 * km
    max_acceleration: rdvopt.Acceleration = 4.0
    steps: int = 40

    def formulate(self, model: rdvopt.Model) -> None:
        mu, ground, n = self.body.mu, self.body.radius, self.steps
        speed, falling = (mu / (ground + self.altitude)) ** 0.5, np.linspace(1, 0, n + 1)
        most, quickest = self.max_acceleration, speed / self.max_acceleration

        duration = model.variable("duration", lower=quickest / 2, upper=10 * quickest, guess=1.1 * quickest)
        height = model.variable("height", size=n + 1, lower=0, guess=self.altitude * falling, scale=self.altitude)
        climb = model.variable("climb", size=n + 1, guess=0, scale=speed / 10)
        along = model.variable("along", size=n + 1, guess=speed * falling, scale=speed)
        thrust = model.variable("thrust", size=n, lower=0.3 * most, upper=most, guess=most)
        pitch = model.variable("pitch", size=n, lower=-np.pi / 2, upper=np.pi / 2, guess=0)

        state = casadi.horzcat(height, climb, along)
        h, u, v = casadi.horzsplit((state[1:, :] + state[:-1, :]) / 2)  # the implicit midpoint rule
        r = ground + h
        up, back = thrust * casadi.sin(pitch), thrust * casadi.cos(pitch)
        rates = casadi.horzcat(u, v**2 / r - mu / r**2 + up, -u * v / r - back)
        model.subject_to("motion", state[1:, :] == state[:-1, :] + rates * duration / n)
        model.subject_to("in_orbit", casadi.DM([self.altitude, 0, speed]) == state[0, :].T)
        model.subject_to("landed", state[-1, :] == 0)
        model.minimize(model.output("delta_v", casadi.sum1(thrust) * duration / n))


if __name__ == "__main__":
    print(Landing().solve())
