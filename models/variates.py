"""Random variates by inversion: each is F⁻¹(u), so it never falls as u grows.

They are plain Python, and are compiled into the step that calls them.
"""

import math
from collections.abc import Sequence


def exponential(u: float, rate: float = 1.0) -> float:
    """An exponential variate with mean 1 / rate: −ln(1 − u) / rate."""
    rest = 1.0 - u
    # The first term restores what rounding took from 1 − u, at less cost than log1p.
    return (u - (1.0 - rest) - math.log(rest)) * (1.0 / rate)


def weibull(u: float, shape: float, scale: float = 1.0) -> float:
    """A Weibull variate: scale · (−ln(1 − u))^(1 / shape)."""
    return scale * math.exp(math.log(exponential(u)) / shape)


def normal(u: float, mean: float = 0.0, sd: float = 1.0) -> float:
    """A normal variate, by the rational approximations of Wichura (1988, algorithm AS 241), good to 16 digits."""
    centred = u - 0.5
    root = math.sqrt(-math.log(min(u, 1.0 - u)))
    if abs(centred) <= 0.425:
        x = 0.180625 - centred * centred
        top, bottom = abs(centred) * _polynomial(x, _CENTRE_TOP), _polynomial(x, _CENTRE_BOTTOM)
    elif root <= 5.0:
        top, bottom = _polynomial(root - 1.6, _TAIL_TOP), _polynomial(root - 1.6, _TAIL_BOTTOM)
    else:
        top, bottom = _polynomial(root - 5.0, _FAR_TOP), _polynomial(root - 5.0, _FAR_BOTTOM)
    return mean + sd * math.copysign(top / bottom, centred)


def lognormal(u: float, mu: float = 0.0, sigma: float = 1.0) -> float:
    """A lognormal variate whose logarithm has mean mu and standard deviation sigma."""
    return math.exp(normal(u, mu, sigma))


def gamma(u: float, shape: float, scale: float = 1.0) -> float:
    """A gamma variate with mean shape · scale, by Newton's method on the logarithm of the nearer tail."""
    if not shape > 0.0:
        raise ValueError("gamma needs a positive shape")
    upper = u > 0.5
    goal = math.log(1.0 - u if upper else u)
    log_gamma = math.lgamma(shape)
    # x^shape / Γ(shape + 1) bounds the cdf from above, so this is a lower bound on the answer.
    log_x = (math.log(u) + log_gamma + math.log(shape)) / shape
    if log_x < -40.0:
        return scale * math.exp(log_x)
    cube_root = 1.0 - 1.0 / (9.0 * shape) + normal(u) / (3.0 * math.sqrt(shape))  # Wilson and Hilferty
    if cube_root > 0.0:
        log_x = max(log_x, math.log(shape * cube_root**3))
    for _ in range(100):
        x = math.exp(log_x)
        density = math.exp(shape * log_x - x - log_gamma)  # of ln X
        tail = _gamma_tail(shape, x, density, upper)
        change = (math.log(tail) - goal) * tail / density
        log_x += max(-1.0, min(1.0, change if upper else -change))
        if abs(change) < 1e-9:
            break
    return scale * math.exp(log_x)


def geometric(u: float, probability: float) -> int:
    """The number of trials up to and including the first success: ⌈ln(1 − u) / ln(1 − probability)⌉."""
    if not 0.0 < probability <= 1.0:
        raise ValueError("geometric needs a probability above 0 and at most 1")
    return 1 if probability == 1.0 else max(1, math.ceil(exponential(u) / exponential(probability)))


def poisson(u: float, mean: float) -> int:
    """A Poisson variate."""
    if not mean >= 0.0:
        raise ValueError("poisson needs a mean of 0 or more")
    if mean == 0.0:
        return 0
    if mean < 30.0 and u < 0.9999:
        return _walk(u, 0, math.exp(-mean), math.exp(-mean), mean, 0.0)
    z = normal(u)
    guess = max(0, int(mean + z * math.sqrt(mean) + (z * z + 2.0) / 6.0 * min(1.0, mean)))
    return _search(u, guess, math.exp(guess * math.log(mean) - mean - math.lgamma(guess + 1.0)), mean, 0.0)


def binomial(u: float, trials: int, probability: float) -> int:
    """The number of successes in independent trials."""
    if not (0.0 <= probability <= 1.0 and trials >= 0):
        raise ValueError("binomial needs 0 or more trials and a probability between 0 and 1")
    if trials == 0 or probability == 0.0 or probability == 1.0:
        return int(trials * probability)
    mean, odds = trials * probability, probability / (1.0 - probability)
    guess = max(0, min(int(trials), int(mean + normal(u) * math.sqrt(mean * (1.0 - probability)) + 0.5)))
    ways = math.lgamma(trials + 1.0) - math.lgamma(guess + 1.0) - math.lgamma(trials - guess + 1.0)
    mass = math.exp(ways + guess * math.log(probability) + (trials - guess) * math.log1p(-probability))
    return min(int(trials), _search(u, guess, mass, trials * odds, odds))


def discrete(u: float, weights: Sequence[float]) -> int:
    """An index into `weights`, with probability in proportion to its weight."""
    total = 0.0
    for weight in weights:
        total += weight
    index, below = 0, 0.0
    for weight in weights:
        below += weight
        index += below < u * total
    return index


def _polynomial(x: float, c: tuple[float, ...]) -> float:
    return c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * (c[4] + x * (c[5] + x * (c[6] + x * c[7]))))))


def _gamma_tail(shape: float, x: float, density: float, upper: bool) -> float:
    """A tail of the gamma distribution: by the series below the mode, by Lentz's continued fraction above it."""
    if x < shape + 1.0:
        term = total = 1.0 / shape
        n = shape
        while term > 1e-17 * total:
            n += 1.0
            term *= x / n
            total += term
        return 1.0 - total * density if upper else total * density
    b = x + 1.0 - shape
    c, d = 1e300, 1.0 / b
    total = d
    for i in range(1, 100_000):
        a = i * (shape - i)
        b += 2.0
        c, d = b + a / c, 1.0 / (b + a * d)
        total *= c * d
        if abs(c * d - 1.0) < 1e-15:
            break
    return total * density if upper else 1.0 - total * density


# The next two serve every law with P(n + 1) / P(n) = (a − b·n) / (n + 1).
def _search(u: float, n: int, mass: float, a: float, b: float) -> int:
    """Invert from a guess n of probability `mass`, summing only the nearer tail so that nothing cancels."""
    term, i = mass, n
    if u <= 0.5:
        below = mass
        while i > 0 and term > 1e-17 * below:
            term *= i / (a - b * (i - 1))
            below += term
            i -= 1
        return _walk(u, n, mass, below, a, b)
    above = 0.0
    while term > 1e-17 * above:
        term *= max(0.0, a - b * i) / (i + 1)
        above += term
        i += 1
    return _walk(u - 1.0, n, mass, -above, a, b)


def _walk(u: float, n: int, mass: float, below: float, a: float, b: float) -> int:
    """The least count whose cdf reaches u, from a count n with probability `mass` and cdf `below`."""
    while n > 0 and below - mass >= u:
        below -= mass
        mass *= n / (a - b * (n - 1))
        n -= 1
    while below < u and mass > 0.0:
        mass *= (a - b * n) / (n + 1)
        below += mass
        n += 1
    return n


# fmt: off
_CENTRE_TOP = (3.3871328727963666080e0, 1.3314166789178437745e2, 1.9715909503065514427e3, 1.3731693765509461125e4,
               4.5921953931549871457e4, 6.7265770927008700853e4, 3.3430575583588128105e4, 2.5090809287301226727e3)
_CENTRE_BOTTOM = (1.0, 4.2313330701600911252e1, 6.8718700749205790830e2, 5.3941960214247511077e3,
                  2.1213794301586595867e4, 3.9307895800092710610e4, 2.8729085735721942674e4, 5.2264952788528545610e3)
_TAIL_TOP = (1.42343711074968357734e0, 4.63033784615654529590e0, 5.76949722146069140550e0, 3.64784832476320460504e0,
             1.27045825245236838258e0, 2.41780725177450611770e-1, 2.27238449892691845833e-2, 7.7454501427834140764e-4)
_TAIL_BOTTOM = (1.0, 2.05319162663775882187e0, 1.67638483018380384940e0, 6.89767334985100004550e-1,
                1.4810397642748007459e-1, 1.51986665636164571966e-2, 5.475938084995344946e-4, 1.05075007164441684324e-9)
_FAR_TOP = (6.65790464350110377720e0, 5.46378491116411436990e0, 1.78482653991729133580e0, 2.96560571828504891230e-1,
            2.6532189526576123093e-2, 1.2426609473880784386e-3, 2.71155556874348757815e-5, 2.01033439929228813265e-7)
_FAR_BOTTOM = (1.0, 5.99832206555887937690e-1, 1.36929880922735805310e-1, 1.48753612908506148525e-2,
               7.868691311456132591e-4, 1.8463183175100546818e-5, 1.4215117583164458887e-7, 2.04426310338993978564e-15)
# fmt: on
