"""Values computed apart from this package: 50-digit linear algebra, closed forms, quadrature and sparse solves."""

Q = (0.1, 0.5, 0.9)


def mm1(arrival_rate, service_rate, threshold):
    return "mm1", {"arrival_rate": arrival_rate, "service_rate": service_rate, "threshold": threshold}


def hrms(redundancy, failure_rate):
    return "hrms", {"redundancy": redundancy, "failure_rate": failure_rate}


# The model, its parameters, the mean, the quantiles at Q, and the tail expectation at 0.9.
HITTING_TIMES = [
    (*mm1(1, 4, 10), 466030, (49103.5468618, 323028.198847, 1073070.25727), 1539097.59055),
    (*mm1(0.5, 1, 10), 4072, (439.933851747, 2826.23898748, 9360.25921184), 13420.0742404),
    (*mm1(0.5, 1, 20), 4194260, (441938.025548, 2907249.31307, 9657598.86847), 13851826.8677),
    (*hrms(3, 0.1), 8.77192982456, (1.46294307808, 6.31307100473, 19.3574069045), 27.4622532597),
    (*hrms(5, 0.1), 290.322034148, (31.9921538768, 201.718523426, 666.451853056), 955.206906009),
    (*hrms(5, 0.01), 1763543.98191, (185809.519215, 1222396.09309, 4060707.73086), 5824249.90657),
    (*hrms(5, 0.0001), 1.66761135004e14, (1.75700391757e13, 1.15590010555e14, 3.83981703552e14), 5.50742838556e14),
]

THREE_QUEUES = {"arrival_rate": 6, "service_rates": [10, 9, 7], "threshold": 6}
MEANS = [
    ("lindley", {"rho": 0.2}, [0.04921875]),
    ("lindley", {"rho": 0.5, "d": 2}, [0.480000006782]),
    ("lindley", {"rho": 0.8, "d": 8}, [2.48004303939]),
    ("lindley-cycle", {"rho": 0.5}, [1.0, 0.367879441171]),
    ("series", {}, [3.87399426032, 0.201488722023]),
    ("series", THREE_QUEUES, [5.26488769364, 0.0842517199618]),
    ("ruin", {"premium_rate": 3}, [2.22549186358e-15]),
    ("ruin", {"premium_rate": 5}, [3.50260430508e-27]),
    ("ruin", {"premium_rate": 10}, [3.60970277569e-36]),
    ("geo-queue", {}, [1.198828125, 1.0801171875]),
    ("gambler", {}, [1484]),
    ("finite-queue", {"max_batch": 1}, [0.00287288911765]),
    ("finite-queue", {"max_batch": 8}, [0.451773612931]),
]
ASIAN, ASIAN_ERROR = 15.30171, 0.00002  # simulated

PROBABILITIES = {"ornstein-uhlenbeck": 1.58631158e-8, "tandem": 1.24176343329e-9}
