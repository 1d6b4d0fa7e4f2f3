"""Read a potential's hyperparameters and the structure of its Hessian off its formula."""
