"""An exact change of variables under which the posterior is close to a standard normal."""
