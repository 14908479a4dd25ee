"""Two spacecraft with ion engines, one from the Earth and one from Mars, meet wherever suits them both."""

import rdvopt


class Meeting(rdvopt.Problem):
    window: rdvopt.Range[rdvopt.Epoch] = (rdvopt.Epoch("2028-09-01"), rdvopt.Epoch("2030-03-01"))

    def formulate(self, model: rdvopt.Model) -> None:
        shared = {"window": self.window, "specific_impulse": "3000 s"}
        tanker = rdvopt.Flight(model, "tanker", start="earth", mass="1500 kg", **shared)
        courier = rdvopt.Flight(model, "courier", start="mars", mass="900 kg", **shared)
        duration = self.window[1] - self.window[0]
        tanker.thrust("0.25 N", duration)
        courier.thrust("0.12 N", duration)
        tanker.meet(courier)
        model.maximize(tanker.mass + courier.mass)


if __name__ == "__main__":
    print(Meeting().solve())
