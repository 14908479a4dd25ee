"""A cargo ship phases to a point behind a station, holds there, and goes round it to a point in front. With J2."""

import rdvopt

LAUNCH = "2027-03-01T08:00"


class StationVisit(rdvopt.Problem):
    window: rdvopt.Range[rdvopt.Epoch] = (rdvopt.Epoch(LAUNCH), rdvopt.Epoch("2027-03-01T18:00"))
    parking: rdvopt.Orbit = rdvopt.Orbit(altitude="380 km", inclination="51.6 deg", true_anomaly="-10 deg")
    station: rdvopt.Orbit = rdvopt.Orbit(altitude="420 km", inclination="51.6 deg", epoch=LAUNCH, name="the station")

    def formulate(self, model: rdvopt.Model) -> None:
        ship = rdvopt.Flight(model, "cargo", window=self.window, start=self.parking, forces=["j2"])
        ship.coast()
        ship.burn()
        ship.coast(["20 min", "80 min"])
        ship.burn()
        ship.meet(self.station, offset="[0, -2, 0] km")
        ship.coast("10 min")

        ship.burn()
        approach = ship.coast(["30 min", "100 min"])
        ship.burn()
        ship.meet(self.station, offset="[0, 300, 0] m")
        ship.keep_distance(self.station, "200 m", during=approach)
        model.minimize(ship.delta_v)


if __name__ == "__main__":
    print(StationVisit().solve())
