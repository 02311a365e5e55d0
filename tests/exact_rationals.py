"""Certificates as matrices of exact fractions on Fock space, with no normal ordering."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from itertools import product
from math import isqrt


class Operator:
    """A sparse matrix over the determinants of ``norb`` orbitals."""

    def __init__(self, entries=()):
        self.entries = defaultdict(Fraction)
        for key, value in entries:
            self.entries[key] += value

    @classmethod
    def word(cls, norb, ladders):
        entries = []
        for column in range(4**norb):
            state, sign = column, 1
            for mode, creates in reversed(ladders):
                sign *= (state >> mode & 1 != creates) * (-1) ** (state % 2**mode).bit_count()
                state ^= 1 << mode
            if sign:
                entries.append(((state, column), Fraction(sign)))
        return cls(entries)

    def __add__(self, other):
        return Operator([*self.entries.items(), *other.entries.items()])

    def __sub__(self, other):
        return self + other * -1

    def __mul__(self, number):
        factor = Fraction(number)
        return Operator((key, value * factor) for key, value in self.entries.items() if factor)

    def __matmul__(self, other):
        pairs = product(self.entries.items(), other.entries.items())
        return Operator(((i, k), a * b) for ((i, j), a), ((m, k), b) in pairs if j == m)

    @property
    def adjoint(self):
        return Operator(((j, i), value) for (i, j), value in self.entries.items())

    def largest_row_sum(self):
        """At least the norm of a symmetric matrix, and at most the 1-norm of its words."""
        sums = defaultdict(Fraction)
        for (row, _), value in self.entries.items():
            sums[row] += abs(value)
        return max(sums.values(), default=Fraction(0))


def total(operators):
    return Operator(entry for operator in operators for entry in operator.entries.items())


def table(norb, polynomials):
    terms = list(zip(polynomials.owner, polynomials.coefficient.tolist(), polynomials.words()))
    return [
        total(Operator.word(norb, word) * value for owner, value, word in terms if owner == k)
        for k in range(polynomials.count)
    ]


def excitation(norb, p, q):
    return total(Operator.word(norb, ((2 * p + s, 1), (2 * q + s, 0))) for s in (0, 1))


def packed_basis(norb):
    return [
        excitation(norb, p, q) + excitation(norb, q, p) * (p != q)
        for p in range(norb)
        for q in range(p + 1)
    ]


def combination(weights, operators):
    return total(operator * float(weight) for weight, operator in zip(weights, operators))


def hamiltonian(ham):
    """Of integrals that do not depend on spin."""
    n = ham.norb

    def integral(p, q, r, s):
        i, j = (max(a, b) * (max(a, b) + 1) // 2 + min(a, b) for a, b in ((p, q), (r, s)))
        if ham.cderi is not None:
            return sum(Fraction(row[i]) * Fraction(row[j]) for row in ham.cderi.tolist())
        return Fraction(ham.eri[p, q, r, s])

    terms = [Operator.word(n, ()) * ham.ecore]
    terms += [excitation(n, p, q) * ham.h1[p, q] for p, q in product(range(n), repeat=2)]
    for p, q, r, s in product(range(n), repeat=4):
        for a, b in product((0, 1), repeat=2):
            word = ((2 * p + a, 1), (2 * r + b, 1), (2 * s + b, 0), (2 * q + a, 0))
            terms.append(Operator.word(n, word) * (Fraction(integral(p, q, r, s)) / 2))
    return total(terms)


def residual(certificate, operator):
    """The Hermitian part of ``operator``, less all that the certificate states."""
    n = certificate.norb
    one = Operator.word(n, ())
    number = total(excitation(n, p, p) for p in range(n)) - one * sum(certificate.nelec or ())
    stated = [one * certificate.energy]
    for block in certificate.squares:
        for component in block.components:
            generators = [combination(row, table(n, component)) for row in block.factor]
            stated += [generator.adjoint @ generator for generator in generators]
    for term in certificate.ideal:
        constraint = number if term.constraint == "N" else table(n, term.constraint)[0]
        half = table(n, term.multiplier)[0] @ constraint
        stated += [half, half.adjoint]
    if (density := certificate.density) is not None:
        basis = packed_basis(n)
        for vector, centre in zip(density.vectors, density.centres.tolist()):
            generator = combination(vector, basis) - one * centre
            stated.append(generator @ generator * Fraction(1, 2))
        stated.append(number @ (combination(density.shift, basis) + one * density.shift_constant))
    return (operator + operator.adjoint) * Fraction(1, 2) - total(stated)


class Complex:
    """An operator as its real and its imaginary part."""

    def __init__(self, real, imaginary=None):
        self.real, self.imaginary = real, imaginary or Operator()

    def __add__(self, other):
        return Complex(self.real + other.real, self.imaginary + other.imaginary)

    def __mul__(self, number):
        x, y = complex(number).real, complex(number).imag
        return Complex(self.real * x - self.imaginary * y, self.real * y + self.imaginary * x)

    def __matmul__(self, other):
        (a, b), (c, d) = (self.real, self.imaginary), (other.real, other.imaginary)
        return Complex(a @ c - b @ d, a @ d + b @ c)

    @property
    def adjoint(self):
        return Complex(self.real.adjoint, self.imaginary.adjoint * -1)

    def largest_row_sum(self):
        """That of the moduli, each rounded up in its hundredth bit."""
        moduli = []
        for key in self.real.entries.keys() | self.imaginary.entries.keys():
            square = self.real.entries[key] ** 2 + self.imaginary.entries[key] ** 2
            whole = square.numerator * square.denominator << 200
            moduli.append((key, Fraction(isqrt(whole) + bool(whole), square.denominator << 100)))
        return Operator(moduli).largest_row_sum()


def complex_table(norb, polynomials, weights=(1.0,)):
    """The combination of its polynomials."""
    terms = zip(polynomials.owner, polynomials.coefficient, polynomials.words())
    words = (Complex(Operator.word(norb, word)) * value * weights[k] for k, value, word in terms)
    return sum(words, Complex(Operator()))


def complex_residual(certificate, table):
    """For plain and cubic squares, and custom constraints."""
    n, operator = certificate.norb, complex_table(certificate.norb, table)
    stated = Complex(Operator.word(n, ()) * certificate.energy)
    for block in certificate.squares:
        for component, row in product(block.components, block.factor):
            generator = complex_table(n, component, row)
            stated += generator.adjoint @ generator
            if block.with_adjoints:
                cubic = component.coefficient * (component.ladders[:, 2] >= 0)
                part = complex_table(n, replace(component, coefficient=cubic), row)
                stated += part @ part.adjoint
    for term in certificate.ideal:
        half = complex_table(n, term.multiplier) @ complex_table(n, term.constraint)
        stated += half + half.adjoint
    return (operator + operator.adjoint) * 0.5 + stated * -1
