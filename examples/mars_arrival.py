"""Earth to Mars by two burns, on whichever dates are cheapest for a launcher of limited power."""

import rdvopt


class MarsArrival(rdvopt.Problem):
    window: rdvopt.Range[rdvopt.Epoch] = (rdvopt.Epoch("2020-06-01"), rdvopt.Epoch("2021-06-01"))
    launcher: rdvopt.Speed = 3800.0

    def formulate(self, model: rdvopt.Model) -> None:
        ship = rdvopt.Flight(model, "ship", body="sun", window=self.window, start="earth")
        ship.coast()  # it waits on the Earth for as long as pays
        departure = ship.burn()
        ship.coast(duration=["150 d", "300 d"])
        ship.burn()
        ship.meet("mars")
        model.subject_to("launcher", departure.size <= self.launcher)
        model.minimize(ship.delta_v)


if __name__ == "__main__":
    print(MarsArrival().solve())
