"""Bryson and Ho's problem: steer a steady thrust to the largest circular orbit. The first has radius and speed 1."""

import casadi

import rdvopt


class OrbitRaising(rdvopt.Problem):
    thrust: float = 0.1405
    mass_flow: float = 0.0749
    time: float = 3.32
    method: str = "collocation"

    def formulate(self, model: rdvopt.Model) -> None:
        spiral = rdvopt.Phase(model, "spiral", duration=self.time, method=self.method)
        radius = spiral.state("radius", initial=1)
        climb = spiral.state("climb", initial=0, final=0)
        along = spiral.state("along", initial=1)
        pitch = spiral.control("pitch", guess=lambda share: 5 * share)

        push = self.thrust / (1 - self.mass_flow * spiral.time)
        spiral.rates(
            radius=climb,
            climb=along**2 / radius - 1 / radius**2 + push * casadi.sin(pitch),
            along=-climb * along / radius + push * casadi.cos(pitch),
        )
        model.subject_to("circular", spiral.at_end(radius * along**2) == 1)
        model.maximize(spiral.at_end(radius))


if __name__ == "__main__":
    print(OrbitRaising().solve())
