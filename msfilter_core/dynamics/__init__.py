"""How each kind of model moves and is weighed: the operations from which estimators are put together."""
