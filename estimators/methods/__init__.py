"""Methods of estimation: what turns models into an effect. Each module here is found by `methods.base`."""
