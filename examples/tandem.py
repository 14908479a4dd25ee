"""How close TanDEM-X comes to TerraSAR-X, from their two-line element sets.

Download a file that holds both, such as CelesTrak's Earth resources group, and run: python tandem.py resource.tle
"""

import argparse

import rdvopt

PAIR = ["TERRASAR-X", "TANDEM-X"]


def main(path: str) -> None:
    epoch = rdvopt.read_orbits(path, select=PAIR)[1].epoch  # each set has its own, so bring both to one
    target, chaser = rdvopt.read_orbits(path, select=PAIR, at=epoch)
    about = rdvopt.RelativeElements(target)
    elements = about.of(chaser)
    print(f"epoch: {epoch}")
    print("C1 to C6:", ", ".join(f"{each:.1f}" for each in elements), "m")
    print(f"closest approach in the next orbit: {rdvopt.closest_approach(about, elements):.1f} m")
    print(f"in the radial/cross-track plane: {rdvopt.closest_approach_bound(about, elements):.1f} m")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="two-line element sets, with names")
    try:
        main(parser.parse_args().file)
    except rdvopt.InputError as error:
        parser.error(str(error))
