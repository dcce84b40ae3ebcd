"""CPU seconds that `theory` takes with 30 stages each of E and I."""

import time

import epibayes as eb

VALUES = {"beta": 0.5, "gamma": 0.2, "sigma": 0.3, "xi": 0.01, "mu": 1e-4, "tau": 0.1}

if __name__ == "__main__":
    theory = eb.theory  # imported before the clock starts
    for name in ("seir", "seirs", "seir+births", "seir+imports"):
        started = time.process_time()
        model = eb.get_model(name).with_stages(E=30, I=30)
        theory(model, {rate: VALUES[rate] for rate in model.parameters}, population=1e5)
        print(f"{name}: {time.process_time() - started:.1f} s")
