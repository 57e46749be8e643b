"""The families in mpmath, in their textbook forms. Probabilities go in and come out as logits."""

import functools

import mpmath as mp
from scipy import special, stats

SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}


def _expit(x):
    return 1 / (1 + mp.exp(-x))


def _logit(p):
    return mp.log(p / (1 - p))


def _newton(logit, density, target, x):
    for _ in range(20):
        reached = logit(x)
        if abs(reached - target) < mp.eps * 1e5 * (1 + abs(target)):
            return x
        x -= (reached - target) * _expit(reached) * _expit(-reached) / density(x)
    raise ArithmeticError("The reference quantile did not converge.")


def normal_logit(z):
    return mp.log(mp.ncdf(z) / mp.ncdf(-z))


@functools.cache
def normal_score(x):
    start = -mp.sign(x) * special.ndtri_exp(special.log_expit(-abs(float(x))))
    return _newton(normal_logit, mp.npdf, x, start)


def t_pdf(x, nu):
    return (1 + x * x / nu) ** (-(nu + 1) / 2) / (mp.sqrt(nu) * mp.beta(nu / 2, 0.5))


def t_logit(x, nu):
    if x * x < min(nu, 4):
        tail = (1 - mp.betainc(0.5, nu / 2, 0, x * x / (nu + x * x), regularized=True)) / 2
    else:
        tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + x * x), regularized=True) / 2
    return -mp.sign(x) * _logit(tail)


@functools.cache
def t_quantile(x, nu):
    start = mp.sign(x) * stats.t.isf(special.expit(-abs(float(x))), float(nu))
    return _newton(lambda y: t_logit(y, nu), lambda y: t_pdf(y, nu), x, start)


def _gaussian(a, b, rho):
    x, y, rest = normal_score(a), normal_score(b), 1 - rho**2
    logpdf = -mp.log(rest) / 2 - (rho**2 * (x * x + y * y) - 2 * rho * x * y) / (2 * rest)
    return logpdf, normal_logit((y - rho * x) / mp.sqrt(rest))


def _student_t(a, b, rho, nu):
    x, y, rest = t_quantile(a, nu), t_quantile(b, nu), 1 - rho**2
    joint = (1 + (x * x + y * y - 2 * rho * x * y) / (nu * rest)) ** (-(nu + 2) / 2) / (2 * mp.pi * mp.sqrt(rest))
    given = (y - rho * x) / mp.sqrt((nu + x * x) * rest / (nu + 1))
    return mp.log(joint / (t_pdf(x, nu) * t_pdf(y, nu))), t_logit(given, nu + 1)


def _frank(a, b, theta):
    p, q, whole = mp.expm1(-theta * _expit(a)), mp.expm1(-theta * _expit(b)), mp.expm1(-theta)
    return mp.log(-theta * whole * (1 + p) * (1 + q) / (whole + p * q) ** 2), _logit((1 + p) * q / (whole + p * q))


def _clayton(a, b, theta):
    u, v = _expit(a), _expit(b)
    total = u**-theta + v**-theta - 1
    h = u ** (-theta - 1) * total ** (-1 / theta - 1)
    return mp.log((1 + theta) * h * v ** (-theta - 1) / total), _logit(h)


def _gumbel(a, b, theta):
    u, v = _expit(a), _expit(b)
    x, y = -mp.log(u), -mp.log(v)
    depth = (x**theta + y**theta) ** (1 / theta)
    h = mp.exp(-depth) / u * (x / depth) ** (theta - 1)
    return mp.log(h / v * (y / depth) ** (theta - 1) * (1 + (theta - 1) / depth)), _logit(h)


def _joe(a, b, theta):
    p, q = _expit(-a) ** theta, _expit(-b) ** theta
    total = p + q - p * q
    density = total ** (1 / theta - 2) * (p * q) ** (1 - 1 / theta) * (theta - 1 + total)
    return mp.log(density), _logit((p / total) ** (1 - 1 / theta) * (1 - q))


def _archimedean(a, b, generator, slope, inverse):
    """From the generator, its derivative and its inverse. Its second derivative is numerical, at many digits."""
    u, v = _expit(a), _expit(b)
    joint = inverse(generator(u) + generator(v))
    step = min(joint, 1 - joint) * mp.cbrt(mp.eps)
    bend = (slope(joint + step) - slope(joint - step)) / (2 * step)
    return mp.log(-bend * slope(u) * slope(v) / slope(joint) ** 3), _logit(slope(u) / slope(joint))


def _bb1_generator(theta, delta):
    return (
        lambda t: mp.powm1(t, -theta) ** delta,
        lambda t: -delta * theta * mp.powm1(t, -theta) ** (delta - 1) * t ** (-theta - 1),
        lambda s: (1 + s ** (1 / delta)) ** (-1 / theta),
    )


def _bb7_generator(theta, delta):
    delta = delta or mp.mpf("1e-55")
    return (
        lambda t: mp.expm1(-delta * mp.log1p(-((1 - t) ** theta))),
        lambda t: -delta * theta * (1 - (1 - t) ** theta) ** (-delta - 1) * (1 - t) ** (theta - 1),
        lambda s: 1 - (-mp.expm1(-mp.log1p(s) / delta)) ** (1 / theta),
    )


_GENERATORS = {"bb1": _bb1_generator, "bb7": _bb7_generator}
_COPULAS = {"gaussian": _gaussian, "student_t": _student_t, "frank": _frank}
_COPULAS |= {"clayton": _clayton, "gumbel": _gumbel, "joe": _joe}
_COPULAS["bb1"] = lambda a, b, *parameters: _archimedean(a, b, *_bb1_generator(*parameters))
_COPULAS["bb7"] = lambda a, b, *parameters: _archimedean(a, b, *_bb7_generator(*parameters))


def _digits(family, theta, *rest):
    """Enough for h-functions within 1e-15 ** theta of one, with some left over for differences."""
    if family in _GENERATORS:
        return 180 + int(18 * ((theta + 1) * rest[0] if family == "bb1" else theta + rest[0]))
    if family in ("gaussian", "student_t"):
        return 45
    per_theta = {"frank": 1, "clayton": 18, "gumbel": 18, "joe": 18}.get(family, 0)
    return 130 + int(abs(theta) * per_theta)


def _copula(family, a, b, theta, *rest):
    """The log density and the first h-function. The formulas have only a limit at theta = 0."""
    return _COPULAS[family](a, b, theta or mp.mpf("1e-55"), *rest)


@functools.cache
def copula(family, *point):
    with mp.workdps(_digits(family, *point[2:])):
        return tuple(map(float, _copula(family, *map(mp.mpf, point))))


@functools.cache
def copula_slopes(family, *point):
    """The derivatives of `copula`, by input and output."""
    with mp.workdps(_digits(family, *point[2:])):
        point, step = mp.matrix(point), mp.mpf("1e-18" if family in ("gaussian", "student_t") else "1e-35")
        here = mp.matrix(_copula(family, *point))
        moved = [mp.matrix(_copula(family, *(point + step * unit))) for unit in map(mp.matrix, _units(len(point)))]
        return [[float(change / step) for change in there - here] for there in moved]


def _units(size):
    return [[int(i == j) for j in range(size)] for i in range(size)]


def tau(family, theta, *rest):
    """For an Archimedean family, 1 + 4 times the integral of its generator over the generator's slope."""
    if family in _GENERATORS:
        with mp.workdps(30):
            generator, slope, _ = _GENERATORS[family](mp.mpf(theta or "1e-55"), mp.mpf(rest[0]))
            return float(1 + 4 * mp.quad(lambda t: generator(t) / slope(t), [1e-20, 0.1, 0.9, 1 - mp.mpf(1e-20)]))
    if not theta:
        return 0.0
    ratios = {
        "frank": lambda t: (
            -mp.log1p(mp.expm1(-size * (1 - t)) * mp.exp(-size * t) / -mp.expm1(-size)) * -mp.expm1(size * t) / size
        ),
        "clayton": lambda t: (t ** (theta + 1) - t) / theta,
        "gumbel": lambda t: t * mp.log(t) / theta,
        "joe": lambda t: mp.log1p(-(t**theta)) * (1 - t**theta) / (theta * t ** (theta - 1)),
    }
    with mp.workdps(30):
        theta, size = mp.mpf(theta), mp.mpf(abs(theta))
        if family in ("gaussian", "student_t"):
            return float(2 * mp.asin(theta) / mp.pi)
        assert family in ratios, f"Add Kendall's tau of {family} to references.tau."
        return float(mp.sign(theta) * (1 + 4 * mp.quad(ratios[family], [1e-20, 0.1, 0.9, 1 - mp.mpf(1e-20)])))


def _beyond(log_integrand, start):
    """The integral from `start` on of a function that ends by falling at least as fast as exp(-t)."""
    top, ends = log_integrand(start), [mp.mpf(1e-4)]
    while log_integrand(start + ends[-1]) > top - 45:
        ends.append(2 * ends[-1])
    ends = [end for end in ends[:-1] if end > 0.4 or abs(log_integrand(start + end) - top) > 0.5] + ends[-1:]
    area = mp.quad(lambda t: mp.exp(log_integrand(start + t) - top), [0, *ends], method="gauss-legendre")
    return area * mp.exp(top)


def _skewed_logit(z, alpha, log_radial, symmetric_logit):
    """From the mass of a wedge under the spherical law in two dimensions. Both laws tend to it as alpha grows."""
    side = 1 if z > 0 else -1
    short = _beyond(lambda s: log_radial((z * mp.cosh(s)) ** 2) - mp.log(mp.cosh(s)), mp.asinh(abs(alpha))) / mp.pi
    return -side * _logit(short if side * alpha < 0 else 2 * _expit(-abs(symmetric_logit)) - short)


def _normal(y, mu, sigma):
    return mp.npdf(y, mu, sigma), normal_logit((y - mu) / sigma)


def _t(y, mu, sigma, nu):
    return t_pdf((y - mu) / sigma, nu) / sigma, t_logit((y - mu) / sigma, nu)


def _skew_normal(y, mu, sigma, alpha):
    z, (density, logit) = (y - mu) / sigma, _normal(y, mu, sigma)
    return 2 * density * mp.ncdf(alpha * z), _skewed_logit(z, alpha, lambda q: -q / 2, logit)


def _skew_t(y, mu, sigma, alpha, nu):
    z, (density, logit) = (y - mu) / sigma, _t(y, mu, sigma, nu)
    tilt = _expit(t_logit(alpha * z * mp.sqrt((nu + 1) / (nu + z * z)), nu + 1))
    return 2 * density * tilt, _skewed_logit(z, alpha, lambda q: -nu / 2 * mp.log1p(q / nu), logit)


@functools.cache
def _bessel(order, x):
    return mp.besselk(order, x)


def _hyperbolic(y, alpha_bar, mu, sigma, gamma):
    psi = alpha_bar * _bessel(2, alpha_bar) / _bessel(1, alpha_bar)
    delta, beta = sigma * alpha_bar / mp.sqrt(psi), gamma / sigma**2
    alpha = mp.sqrt(psi / sigma**2 + beta**2)
    constant = mp.sqrt(psi) / sigma / (2 * alpha * delta * _bessel(1, alpha_bar))
    here = mp.asinh((y - mu) / delta)
    side = 1 if here > mp.atanh(beta / alpha) else -1

    def exponent(t):
        return delta * (beta * mp.sinh(t) - alpha * mp.cosh(t))

    tail = constant * delta * _beyond(lambda t: exponent(side * t) + mp.log(mp.cosh(t)), side * here)
    return constant * mp.exp(exponent(here)), -side * _logit(tail)


def _lognormal(y, mu, sigma):
    density, logit = _normal(mp.log(y), mu, sigma)
    return density / y, logit


def _gamma(y, alpha, beta):
    density = beta**alpha * y ** (alpha - 1) * mp.exp(-beta * y) / mp.gamma(alpha)
    if beta * y < alpha:
        return density, _logit(mp.gammainc(alpha, 0, beta * y, regularized=True))
    return density, -_logit(mp.gammainc(alpha, beta * y, regularized=True))


_MARGINS = {"normal": _normal, "student_t": _t, "skew_normal": _skew_normal, "skew_t": _skew_t}
_MARGINS |= {"hyperbolic": _hyperbolic, "lognormal": _lognormal, "gamma": _gamma}


def margin(family, *point):
    """The log density and the logit of the cdf."""
    with mp.workdps(22):
        density, logit = _MARGINS[family](*map(mp.mpf, point))
        return float(mp.log(density)), float(logit)
