"""A mission that no built-in problem covers: the powered descent to an airless body, on the least delta-v."""

import casadi

import rdvopt
from rdvopt.units import km


class Landing(rdvopt.Problem):
    body: rdvopt.Body = rdvopt.MOON
    altitude: rdvopt.Length = 15 * km
    max_acceleration: rdvopt.Acceleration = 4.0
    steps: int = 12
    method: str = "collocation"

    def formulate(self, model: rdvopt.Model) -> None:
        mu, most = self.body.mu, self.max_acceleration
        speed = (mu / (self.body.radius + self.altitude)) ** 0.5
        duration = [speed / most / 2, 3 * speed / most]

        descent = rdvopt.Phase(model, "descent", duration=duration, method=self.method, intervals=self.steps)
        height = descent.state("height", initial=self.altitude, final=0, lower=0)
        climb = descent.state("climb", initial=0, final=0)
        along = descent.state("along", initial=speed, final=0)
        thrust = descent.control("thrust", lower=0.3 * most, upper=most)
        pitch = descent.control("pitch", lower="-90 deg", upper="90 deg")

        radius = self.body.radius + height
        descent.rates(
            height=climb,
            climb=along**2 / radius - mu / radius**2 + thrust * casadi.sin(pitch),
            along=-climb * along / radius - thrust * casadi.cos(pitch),
        )
        model.minimize(model.output("delta_v", descent.integral(thrust, "spent")))


if __name__ == "__main__":
    print(Landing().solve())
